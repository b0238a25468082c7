#include "server/src/files/io_trace.hpp"

#include <algorithm>

#include <nlohmann/json.hpp>

#include "io/src/fail.hpp"
#include "io/src/loop.hpp"
#include "server/src/base/limits.hpp"

namespace nrs::server {

Result<> IoTrace::set_tag(std::string_view tag) {
  if (tag.size() > kMaxTagSize) {
    return fail(std::errc::filename_too_long, "a tag can have {} bytes at most", kMaxTagSize);
  }
  tag_ = tag;
  return {};
}

void IoTrace::add(std::string_view operation, std::span<const Extent> extents, const Times& times,
                  bool has_failed) {
  const Time now = io::Clock::now();
  const Time began = std::clamp(times.began, times.arrived, now);
  const Duration at = std::chrono::system_clock::now().time_since_epoch() - (now - times.arrived);
  while (!extents.empty()) {
    if (lines_.size() >= kMaxTrace || loop_total_ >= kLoopTraceBudget) {
      ++dropped_;
      return;
    }
    const auto other = std::ranges::find_if(
        extents, [&](const Extent& each) { return each.path != extents[0].path; });
    const std::span<const Extent> own(extents.begin(), other);
    extents = extents.subspan(own.size());
    nlohmann::ordered_json line{
        {"at_ns", at.count()}, {"op", operation}, {"path", own[0].path}, {"offset", own[0].offset}};
    std::uint64_t size = 0;
    for (const Extent& each : own) size += each.size;
    line["size"] = size;
    line["queued_ns"] = (began - times.arrived).count();
    line["service_ns"] = (now - began).count();
    if (own.size() > 1) {
      for (const Extent& each : own) line["ranges"].push_back({each.offset, each.size});
    }
    if (has_failed) line["failed"] = true;
    if (!tag_.empty()) line["tag"] = tag_;
    const std::string text =
        line.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + '\n';
    lines_ += text;
    loop_total_ += text.size();
  }
}

std::string IoTrace::take() {
  constexpr std::size_t kMostAtOnce = 1 << 20;
  std::string taken = lines_.substr(0, lines_.rfind('\n', kMostAtOnce) + 1);
  lines_ = lines_.substr(taken.size());
  loop_total_ -= taken.size();
  if (lines_.empty() && dropped_ > 0) {
    taken += fmt::format("{{\"dropped\":{}}}\n", std::exchange(dropped_, 0));
  }
  return taken;
}

}  // namespace nrs::server
