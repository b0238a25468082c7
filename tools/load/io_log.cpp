#include "tools/load/io_log.hpp"

#include <algorithm>
#include <map>

#include <nlohmann/json.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/text_file.hpp"
#include "server/src/base/request_target.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {
namespace {

constexpr std::size_t kMaxTraceSize = 256 << 20;
constexpr std::size_t kMaxTracedFiles = 4096;
constexpr std::size_t kMaxTracedRanges = 1024;
constexpr std::size_t kMaxEntries = 4 << 20;

Result<std::uint64_t> number_in(const nlohmann::json& value, std::uint64_t most) {
  if (value.is_number_unsigned() && value <= most) return value.get<std::uint64_t>();
  return fail(std::errc::invalid_argument, "expected a number from 0 to {}, not {}", most,
              value.is_primitive() ? value.dump() : value.type_name());
}

Result<> add_block(IoLog::Entry& entry, const nlohmann::json& offset, const nlohmann::json& size) {
  const auto start = number_in(offset, std::uint64_t{1} << 62U);
  const auto length = number_in(size, INT32_MAX);
  if (!start || !length) return fail((start ? length : start).error());
  if (entry.blocks.size() == kMaxTracedRanges) {
    return fail(std::errc::invalid_argument, "it has over {} ranges", kMaxTracedRanges);
  }
  if (*length > 0) entry.blocks.push_back({*start, static_cast<std::uint32_t>(*length)});
  return {};
}

// A vector write is made again as plain ones, and so is whatever is too large for one block.
Result<> add_entry(IoLog& io_log, IoLog::Entry entry) {
  const auto fits = [](const Block& block) { return block.length <= Job::kMaxBlock; };
  if (entry.direction == Direction::kRead && std::ranges::all_of(entry.blocks, fits)) {
    if (!entry.blocks.empty()) io_log.entries.push_back(std::move(entry));
  } else {
    for (const Block& whole : entry.blocks) {
      for (std::uint32_t done = 0; done < whole.length; done += Job::kMaxBlock) {
        const Block part{whole.offset + done, std::min(whole.length - done, Job::kMaxBlock)};
        io_log.entries.push_back({entry.at, entry.direction, entry.file, {part}});
      }
    }
  }
  if (io_log.entries.size() <= kMaxEntries) return {};
  return fail(std::errc::invalid_argument, "the trace has over {} requests", kMaxEntries);
}

Result<> add_line(IoLog& io_log, std::map<std::string, std::size_t>& files,
                  std::string_view text) try {
  const auto line = nlohmann::json::parse(text);
  io_log.has_gaps |= line.contains("dropped");
  if (line.contains("dropped") || line.value("failed", false)) return {};
  const std::string operation = line.at("op");
  if (operation != "read" && operation != "write") {
    return fail(std::errc::invalid_argument, "'{}' is not read or write", operation);
  }
  const auto target = server::RequestTarget::parse(line.at("path").get<std::string>());
  const auto at = number_in(line.at("at_ns"), INT64_MAX);
  if (!target || !at) return fail(at ? target.error() : at.error());

  IoLog::Entry entry{Duration(*at),
                     operation == "read" ? Direction::kRead : Direction::kWrite,
                     files.try_emplace(target->path(), files.size()).first->second,
                     {}};
  if (files.size() > kMaxTracedFiles) {
    return fail(std::errc::invalid_argument, "the trace has over {} files", kMaxTracedFiles);
  }
  if (entry.file == io_log.files.size()) io_log.files.push_back({target->path()});
  Result<> added =
      line.contains("ranges") ? Result<>() : add_block(entry, line.at("offset"), line.at("size"));
  for (const auto& range : line.value("ranges", nlohmann::json::array())) {
    if (added) added = add_block(entry, range.at(0), range.at(1));
  }
  return added.and_then([&] { return add_entry(io_log, std::move(entry)); });
} catch (const nlohmann::json::exception& error) {
  const std::string_view why = error.what();
  return fail(std::errc::invalid_argument, "not a line of an nrs trace:{}",
              why.substr(why.find(']') + 1));
}

}  // namespace

Result<IoLog> IoLog::read(const std::string& path) {
  const auto text = io::read_text_file(path, kMaxTraceSize);
  if (!text) return fail(text.error());
  IoLog io_log;
  std::map<std::string, std::size_t> files;
  std::string_view rest = *text;
  for (std::size_t number = 1; !rest.empty(); ++number) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rest.remove_prefix(std::min(line.size() + 1, rest.size()));
    if (io::trim(line).empty()) continue;
    if (const Result<> added = add_line(io_log, files, line); !added) {
      return fail_in(fmt::format("{}:{}", path, number), added.error());
    }
  }
  if (io_log.entries.empty()) {
    return fail(std::errc::invalid_argument, "{}: it has no request", path);
  }
  std::ranges::stable_sort(io_log.entries, {}, &Entry::at);
  const Duration first = io_log.entries.front().at;
  for (Entry& entry : io_log.entries) {
    entry.at = std::min<Duration>(entry.at - first, std::chrono::years(1));
    File& file = io_log.files[entry.file];
    file.is_written |= entry.direction == Direction::kWrite;
    file.is_read_first |= !file.is_written;
  }
  return io_log;
}

}  // namespace nrs::load
