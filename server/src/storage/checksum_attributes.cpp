#include "server/src/storage/checksum_attributes.hpp"

#include <sys/xattr.h>

#include <algorithm>

#include <boost/endian/arithmetic.hpp>

#include "io/src/checksum.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kChecksumPrefix = "user.XrdCks.";
constexpr std::array kExactMark{'n', 'r', 's', '1'};

// A stock server has 64 bytes for the value, and looks only at the first `length`.
struct PackedChecksum {
  std::array<char, 16> type{};
  boost::endian::big_int64_t modified_second{};
  boost::endian::big_int32_t seconds_until_stored{};
  std::array<char, 3> reserved{};
  std::uint8_t length = 0;
  std::array<char, 36> value{};
  std::array<char, 4> mark{};
  boost::endian::big_uint64_t size{};
  boost::endian::big_int64_t modified{};
  boost::endian::big_int64_t stored{};
};
static_assert(sizeof(PackedChecksum) == 96);

// It has no hyphen, as in "sha256".
std::string stock_name_of(std::string_view type) {
  std::string name(type);
  std::erase(name, '-');
  return name;
}

std::string attribute_of(std::string_view type) {
  return std::string(kChecksumPrefix) + stock_name_of(type);
}

}  // namespace

std::optional<ChecksumRecord> ChecksumRecord::decode(std::string_view type,
                                                     std::string_view attribute) {
  using std::chrono::nanoseconds;
  using std::chrono::seconds;
  PackedChecksum packed;
  if (attribute.size() != sizeof packed) return std::nullopt;
  attribute.copy(reinterpret_cast<char*>(&packed), sizeof packed);
  const Result<io::Checksum> sum = io::Checksum::create(type);
  const std::int64_t second = packed.modified_second;
  if (!sum || sum->finish().size() != std::size_t{2} * packed.length ||
      io::before_nul({packed.type.data(), packed.type.size()}) != stock_name_of(type) ||
      second < INT32_MIN || second > UINT32_MAX) {
    return std::nullopt;
  }
  ChecksumRecord record{io::to_hex({packed.value.data(), packed.length}), seconds(second),
                        seconds(second + packed.seconds_until_stored)};
  if (packed.mark == kExactMark) {
    record.stored = nanoseconds(packed.stored.value());
    record.exact = {packed.size, nanoseconds(packed.modified.value())};
  }
  return record;
}

std::optional<ChecksumRecord> ChecksumAttributes::get(std::string_view type) const {
  std::array<char, sizeof(PackedChecksum)> value{};
  const ssize_t size =
      getxattr(file_.c_str(), attribute_of(type).c_str(), value.data(), value.size());
  if (size < 0) return std::nullopt;
  return ChecksumRecord::decode(type, {value.data(), static_cast<std::size_t>(size)});
}

void ChecksumAttributes::set(std::string_view type, const ChecksumRecord& record) const {
  const std::string value = io::from_hex(record.hex).value_or("");
  const auto age = std::chrono::floor<std::chrono::seconds>(record.stored) - record.modified_second;
  PackedChecksum packed;
  stock_name_of(type).copy(packed.type.data(), packed.type.size() - 1);
  packed.modified_second = record.modified_second.count();
  packed.seconds_until_stored =
      static_cast<std::int32_t>(std::clamp<std::int64_t>(age.count(), INT32_MIN, INT32_MAX));
  packed.length = static_cast<std::uint8_t>(value.copy(packed.value.data(), packed.value.size()));
  if (record.exact) {
    packed.mark = kExactMark;
    packed.size = record.exact->size;
    packed.modified = record.exact->modified.count();
    packed.stored = record.stored.count();
  }
  setxattr(file_.c_str(), attribute_of(type).c_str(), &packed, sizeof packed, 0);
}

void ChecksumAttributes::remove(std::string_view type) const {
  removexattr(file_.c_str(), attribute_of(type).c_str());
}

bool ChecksumAttributes::remove_all() const {
  constexpr std::size_t kLongestList = 64 << 10;  // Linux gives no more
  std::string names(kLongestList, '\0');
  const ssize_t size = listxattr(file_.c_str(), names.data(), names.size());
  names.resize(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
  bool has_removed = false;
  for (const std::string_view name : io::split(names, {"\0", 1})) {
    if (!name.starts_with(kChecksumPrefix)) continue;
    has_removed |= removexattr(file_.c_str(), std::string(name).c_str()) == 0;
  }
  return has_removed;
}

}  // namespace nrs::server
