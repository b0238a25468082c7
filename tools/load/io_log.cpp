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
    if (!entry.blocks.empty() || entry.is_sync) io_log.entries.push_back(std::move(entry));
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

/// What the lines so far have established.
struct LogReader {
  Result<std::size_t> file_named(const std::string& path) {
    const std::size_t index = files.try_emplace(path, files.size()).first->second;
    if (files.size() > kMaxTracedFiles) {
      return fail(std::errc::invalid_argument, "the trace has over {} files", kMaxTracedFiles);
    }
    if (index == io_log.files.size()) io_log.files.push_back({path});
    return index;
  }

  IoLog io_log;
  std::map<std::string, std::size_t> files;
  /// Of fio's format: 2 or 3.
  int version = 0;
  Duration waited{};
};

// [MICROSECONDS] FILE ACTION [OFFSET LENGTH]. Version 2 has no times, but has waits.
Result<> add_fio_line(LogReader& reader, std::string_view text) {
  using std::chrono::microseconds;
  constexpr std::uint64_t kLongestTime = std::chrono::years(1) / microseconds(1);
  const std::vector<std::string_view> words = io::split(text, " \t");
  const std::size_t name = reader.version == 3 ? 1 : 0;
  const auto number = [&](std::size_t i) { return io::parse_number<std::uint64_t>(words[i]); };
  const std::string_view last = words.back();
  if (words.size() >= name + 2 && (last == "add" || last == "open" || last == "close")) return {};
  const std::size_t end = words.size() - 3;
  if (words.size() < name + 4 || !number(end + 1) || !number(end + 2) || (name > 0 && !number(0))) {
    return fail_invalid("not a line of fio's iolog");
  }
  const std::string_view action = words[end];
  const std::uint64_t offset = number(end + 1).value_or(0);
  if (action == "wait") {
    reader.waited = std::min<Duration>(reader.waited + microseconds(std::min(offset, kLongestTime)),
                                       std::chrono::years(1));
    return {};
  }
  const bool is_sync = action == "sync" || action == "datasync";
  if (action != "read" && action != "write" && !is_sync) {
    return fail(std::errc::invalid_argument, "'{}' is not supported", action);
  }
  const auto file = reader.file_named({words[name].begin(), words[end - 1].end()});
  if (!file) return fail(file.error());
  const microseconds at(std::min(number(0).value_or(0), kLongestTime));
  IoLog::Entry entry{.at = name > 0 ? at : reader.waited,
                     .direction = action == "write" ? Direction::kWrite : Direction::kRead,
                     .file = *file,
                     .is_sync = is_sync};
  const Result<> added =
      is_sync ? Result<>() : add_block(entry, offset, number(end + 2).value_or(0));
  return added.and_then([&] { return add_entry(reader.io_log, std::move(entry)); });
}

Result<> add_trace_line(LogReader& reader, std::string_view text) try {
  IoLog& io_log = reader.io_log;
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

  const auto file = reader.file_named(target->path());
  if (!file) return fail(file.error());
  IoLog::Entry entry{Duration(*at), operation == "read" ? Direction::kRead : Direction::kWrite,
                     *file};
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

Result<> add_line(LogReader& reader, std::string_view line) {
  if (!line.starts_with("fio version ")) {
    return reader.version > 0 ? add_fio_line(reader, line) : add_trace_line(reader, line);
  }
  if (reader.version > 0 || !reader.files.empty()) return fail_invalid("a second log begins here");
  if (line != "fio version 2 iolog" && line != "fio version 3 iolog") {
    return fail_invalid("only versions 2 and 3 of fio's iolog are supported");
  }
  reader.version = line == "fio version 2 iolog" ? 2 : 3;
  reader.io_log.is_from_fio = true;
  return {};
}

}  // namespace

Result<IoLog> IoLog::read(const std::string& path) {
  const auto text = io::read_text_file(path, kMaxTraceSize);
  if (!text) return fail(text.error());
  LogReader reader;
  IoLog& io_log = reader.io_log;
  std::string_view rest = *text;
  for (std::size_t number = 1; !rest.empty(); ++number) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rest.remove_prefix(std::min(line.size() + 1, rest.size()));
    if (io::trim(line).empty()) continue;
    if (const Result<> added = add_line(reader, io::trim(line)); !added) {
      return fail_in(fmt::format("{}:{}", path, number), added.error());
    }
  }
  if (std::ranges::all_of(io_log.entries, &Entry::is_sync)) {
    return fail(std::errc::invalid_argument, "{}: it has no request", path);
  }
  std::ranges::stable_sort(io_log.entries, {}, &Entry::at);
  const Duration first = io_log.entries.front().at;
  for (Entry& entry : io_log.entries) {
    entry.at = std::min<Duration>(entry.at - first, std::chrono::years(1));
    if (entry.is_sync) continue;
    File& file = io_log.files[entry.file];
    file.is_written |= entry.direction == Direction::kWrite;
    file.is_read_first |= !file.is_written;
  }
  return std::move(io_log);
}

}  // namespace nrs::load
