#include "tools/load/io_log.hpp"

#include <algorithm>
#include <map>

#include <nlohmann/json.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/text_file.hpp"
#include "server/src/target.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {
namespace {

constexpr std::size_t kMaxTraceSize = 256 << 20;
constexpr std::size_t kMaxTracedFiles = 4096;
constexpr std::size_t kMaxTracedRanges = 1024;
constexpr std::size_t kMaxSteps = 4 << 20;

Result<std::uint64_t> number_in(const nlohmann::json& value, std::uint64_t most) {
  if (value.is_number_unsigned() && value <= most) return value.get<std::uint64_t>();
  return fail(std::errc::invalid_argument, "expected a number from 0 to {}, not {}", most,
              value.is_primitive() ? value.dump() : value.type_name());
}

Result<> add_block(Script::Step& step, const nlohmann::json& offset, const nlohmann::json& size) {
  const auto start = number_in(offset, std::uint64_t{1} << 62U);
  const auto length = number_in(size, INT32_MAX);
  if (!start || !length) return fail((start ? length : start).error());
  if (step.blocks.size() == kMaxTracedRanges) {
    return fail(std::errc::invalid_argument, "it has over {} ranges", kMaxTracedRanges);
  }
  if (*length > 0) step.blocks.push_back({*start, static_cast<std::uint32_t>(*length)});
  return {};
}

// A vector write is made again as plain ones, and so is whatever is too large for one block.
Result<> add_step(Script& script, Script::Step step) {
  const auto fits = [](const Block& block) { return block.length <= Job::kMaxBlock; };
  if (step.direction == Direction::kRead && std::ranges::all_of(step.blocks, fits)) {
    if (!step.blocks.empty()) script.steps.push_back(std::move(step));
  } else {
    for (const Block& whole : step.blocks) {
      for (std::uint32_t done = 0; done < whole.length; done += Job::kMaxBlock) {
        const Block part{whole.offset + done, std::min(whole.length - done, Job::kMaxBlock)};
        script.steps.push_back({step.at, step.direction, step.file, {part}});
      }
    }
  }
  if (script.steps.size() <= kMaxSteps) return {};
  return fail(std::errc::invalid_argument, "the trace has over {} requests", kMaxSteps);
}

Result<> add_line(Script& script, std::map<std::string, std::size_t>& files,
                  std::string_view text) try {
  const auto line = nlohmann::json::parse(text);
  script.has_gaps |= line.contains("dropped");
  if (line.contains("dropped") || line.value("failed", false)) return {};
  const std::string operation = line.at("op");
  if (operation != "read" && operation != "write") {
    return fail(std::errc::invalid_argument, "'{}' is not read or write", operation);
  }
  const auto target = server::Target::parse(line.at("path").get<std::string>());
  const auto at = number_in(line.at("at_ns"), INT64_MAX);
  if (!target || !at) return fail(at ? target.error() : at.error());

  Script::Step step{Duration(*at),
                    operation == "read" ? Direction::kRead : Direction::kWrite,
                    files.try_emplace(target->path(), files.size()).first->second,
                    {}};
  if (files.size() > kMaxTracedFiles) {
    return fail(std::errc::invalid_argument, "the trace has over {} files", kMaxTracedFiles);
  }
  if (step.file == script.files.size()) script.files.push_back({target->path()});
  Result<> added =
      line.contains("ranges") ? Result<>() : add_block(step, line.at("offset"), line.at("size"));
  for (const auto& range : line.value("ranges", nlohmann::json::array())) {
    if (added) added = add_block(step, range.at(0), range.at(1));
  }
  return added.and_then([&] { return add_step(script, std::move(step)); });
} catch (const nlohmann::json::exception& error) {
  const std::string_view why = error.what();
  return fail(std::errc::invalid_argument, "not a line of an nrs trace:{}",
              why.substr(why.find(']') + 1));
}

}  // namespace

Result<Script> Script::read(const std::string& path) {
  const auto text = io::read_text_file(path, kMaxTraceSize);
  if (!text) return fail(text.error());
  Script script;
  std::map<std::string, std::size_t> files;
  std::string_view rest = *text;
  for (std::size_t number = 1; !rest.empty(); ++number) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rest.remove_prefix(std::min(line.size() + 1, rest.size()));
    if (io::trim(line).empty()) continue;
    if (const Result<> added = add_line(script, files, line); !added) {
      return fail_in(fmt::format("{}:{}", path, number), added.error());
    }
  }
  if (script.steps.empty()) return fail(std::errc::invalid_argument, "{}: it has no request", path);
  std::ranges::stable_sort(script.steps, {}, &Step::at);
  const Duration first = script.steps.front().at;
  for (Step& step : script.steps) {
    step.at = std::min<Duration>(step.at - first, std::chrono::years(1));
    File& file = script.files[step.file];
    file.is_written |= step.direction == Direction::kWrite;
    file.is_read_first |= !file.is_written;
  }
  return script;
}

}  // namespace nrs::load
