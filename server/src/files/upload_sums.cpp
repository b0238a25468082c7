#include "server/src/files/upload_sums.hpp"

#include <algorithm>

#include "io/src/fail.hpp"

namespace nrs::server {
namespace {

// Up to this size, summing takes less time than handing the bytes to a thread.
constexpr std::size_t kSummedAtOnce = 8 << 10;

}  // namespace

Result<> UploadSums::include(std::string_view type) {
  Result<io::Checksum> sum = io::Checksum::create(type);
  if (!sum) return fail(sum.error());
  std::vector<io::Checksum>& sums = sum->is_slow() ? slow_ : quick_;
  if (std::ranges::find(sums, sum->type(), &io::Checksum::type) != sums.end()) return {};
  if (size_ > 0) return fail(std::errc::invalid_argument, "it is too late to sum with {}", type);
  sums.push_back(std::move(*sum));
  return {};
}

void UploadSums::include_default() {
  if (size_ == 0) std::ignore = include(io::Checksum::kTypes[0]);
}

bool UploadSums::add(std::uint64_t offset, std::string_view bytes) {
  if (offset != size_) is_in_order_ = false;
  if (!is_in_order_) return false;
  include_default();
  size_ += bytes.size();
  for (io::Checksum& sum : quick_) sum.add(bytes);
  if (slow_.empty()) return false;
  if (pending_ == 0 && bytes.size() <= kSummedAtOnce) {
    add_slowly(bytes);
    return false;
  }
  ++pending_;
  return true;
}

void UploadSums::add_slowly(std::string_view bytes) {
  for (io::Checksum& sum : slow_) sum.add(bytes);
}

// A file that is made longer is still summed right if the data goes on to fill it.
void UploadSums::on_truncated(std::uint64_t size) {
  if (size < size_) is_in_order_ = false;
}

std::optional<std::string> UploadSums::value(std::string_view type) {
  const Result<io::Checksum> named = io::Checksum::create(type);
  if (!named) return std::nullopt;
  auto found = values().extract(std::string(named->type()));
  return found ? std::optional(std::move(found.mapped())) : std::nullopt;
}

std::map<std::string, std::string> UploadSums::values() {
  std::map<std::string, std::string> values;
  if (!is_in_order_ || pending_ > 0) return values;
  include_default();
  for (const io::Checksum& sum : quick_) values.emplace(sum.type(), sum.finish());
  for (const io::Checksum& sum : slow_) values.emplace(sum.type(), sum.finish());
  return values;
}

}  // namespace nrs::server
