#include "tools/load/verifier.hpp"

#include <cstddef>
#include <cstring>
#include <filesystem>
#include <random>

#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::load {
namespace {

/// Begins each interval. It is laid out as fio's with crc32c is, so that each program can verify
/// what the other has written.
struct VerifyHeader {
  static constexpr std::uint16_t kMagic = 0xacca;
  enum Type : std::uint8_t { kAlone = 1, kCrc32c = 5, kCrc32cIntel = 6, kPattern = 17 };
  /// Without `data_crc`, which only those two types have.
  static constexpr std::size_t kCommonSize = 40;
  static constexpr std::size_t kSize = 44;

  std::uint16_t magic = kMagic;
  std::uint16_t type = kCrc32c;
  std::uint32_t length = 0;
  std::uint64_t seed = 0;
  std::uint64_t offset = 0;
  std::uint64_t time = 0;
  std::uint16_t writer = 0;
  std::uint16_t sequence = 0;
  std::uint32_t header_crc = 0;
  std::uint32_t data_crc = 0;
};
static_assert(offsetof(VerifyHeader, data_crc) == VerifyHeader::kCommonSize);

// fio leaves out the last step of the standard sum.
std::uint32_t fio_crc32c(std::span<const std::byte> bytes) {
  return ~io::crc32c({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
}

std::uint32_t crc_of(const VerifyHeader& header) {
  return fio_crc32c(std::as_bytes(std::span(&header, 1)).first(offsetof(VerifyHeader, header_crc)));
}

std::optional<VerifyHeader> sound_header(std::span<const std::byte> bytes) {
  VerifyHeader header;
  if (bytes.size() < VerifyHeader::kSize) return std::nullopt;
  std::memcpy(static_cast<void*>(&header), bytes.data(), VerifyHeader::kSize);
  const bool is_sound = header.magic == VerifyHeader::kMagic && header.header_crc == crc_of(header);
  return is_sound ? std::optional(header) : std::nullopt;
}

// The upper half of every seed. Jobs have the same one if they write the same file together.
std::uint64_t tag_of(const JobInstance& instance, std::string_view file) {
  static const std::uint64_t run_id = std::random_device()();
  const std::filesystem::path name = instance.is_remote ? io::without_query(file) : file;
  const std::uint64_t tag = io::Random::mix(run_id + (instance.stonewalls << 32U));
  return io::Random::mix(tag + hash_value(name.lexically_normal())) >> 32U;
}

std::size_t first_difference(std::span<const std::byte> got, std::span<const std::byte> expected) {
  if (std::memcmp(got.data(), expected.data(), expected.size()) == 0) return expected.size();
  return static_cast<std::size_t>(std::ranges::mismatch(expected, got).in1 - expected.begin());
}

std::string describe_byte(std::byte got, std::byte expected) {
  return fmt::format("the byte is {:#04x}, and should be {:#04x}", std::to_integer<int>(got),
                     std::to_integer<int>(expected));
}

std::string describe_place(const VerifyHeader& header) {
  return fmt::format("the block there was written for offset {}", header.offset);
}

}  // namespace

Verifier::Verifier(const JobInstance& instance)
    : instance_(instance), options_(instance.job->verify) {
  for (const std::string& file : instance.files) tags_.push_back(tag_of(instance, file));
}

std::uint64_t Verifier::seed_of(std::size_t file, std::uint64_t offset) const {
  std::uint64_t seed = io::Random::mix(instance_.ordinal);
  for (const std::uint64_t part : {round_, std::uint64_t{file}, offset}) {
    seed = io::Random::mix(seed + part);
  }
  return tags_[file] << 32U | seed >> 32U;
}

void Verifier::fill_interval(std::span<std::byte> bytes, std::uint64_t offset,
                             std::uint64_t seed) const {
  if (options_.pattern.empty()) {
    fill_with_data(bytes, instance_.job->data, offset, seed ^ io::Random::mix(offset));
  } else {
    fill_with_pattern(bytes, options_.pattern, offset);
  }
  if (options_.method == VerifyOptions::Method::kPatternAlone) return;
  VerifyHeader header{.length = static_cast<std::uint32_t>(bytes.size()),
                      .seed = seed,
                      .offset = offset,
                      .writer = static_cast<std::uint16_t>(instance_.ordinal),
                      .data_crc = fio_crc32c(bytes.subspan(VerifyHeader::kSize))};
  header.header_crc = crc_of(header);
  std::memcpy(bytes.data(), &header, VerifyHeader::kSize);
}

void Verifier::fill(std::size_t file, std::uint64_t offset, std::span<std::byte> bytes) const {
  for (std::size_t at = 0; at < bytes.size(); at += options_.interval) {
    fill_interval(bytes.subspan(at, options_.interval), offset + at, seed_of(file, offset + at));
  }
}

void Verifier::note_written(std::size_t file, Block block) {
  Unchecked& unchecked = unchecked_[file];
  unchecked.skew = block.offset % options_.interval;
  for (std::uint64_t at = 0; at < block.length; at += options_.interval) {
    unchecked.intervals.insert((block.offset + at) / options_.interval);
  }
}

Verifier::Written Verifier::take_unchecked() {
  auto& [file, unchecked] = *unchecked_.begin();
  const std::uint64_t first = unchecked.intervals.lowest();
  const std::uint64_t most = instance_.job->io.write.max_block / options_.interval;
  std::uint64_t count = 0;
  while (count < most && unchecked.intervals.erase(first + count)) ++count;
  const Written written{file,
                        {first * options_.interval + unchecked.skew,
                         static_cast<std::uint32_t>(count * options_.interval)}};
  if (unchecked.intervals.empty()) unchecked_.erase(unchecked_.begin());
  return written;
}

std::span<const std::byte> Verifier::expected(std::size_t length, std::uint64_t offset,
                                              std::uint64_t seed) {
  expected_.resize(length);
  fill_interval(expected_, offset, seed);
  return expected_;
}

tl::expected<std::size_t, Verifier::Fault> Verifier::check_own(std::span<const std::byte> bytes,
                                                               std::size_t file,
                                                               std::uint64_t offset) {
  const std::uint64_t seed = seed_of(file, offset);
  const std::span right = expected(std::min(bytes.size(), options_.interval), offset, seed);
  const std::size_t same = first_difference(bytes, right);
  if (same == right.size()) return same;
  const auto header =
      options_.method == VerifyOptions::Method::kHeader ? sound_header(bytes) : std::nullopt;
  if (!header || (header->seed == seed && header->offset == offset)) {
    return tl::unexpected(Fault{0, offset + same, describe_byte(bytes[same], right[same])});
  }
  if (header->offset != offset) return tl::unexpected(Fault{0, offset, describe_place(*header)});
  // Of two jobs that write one block at the same time, either may be last.
  const auto is_writer_among = [&](std::uint32_t first, std::uint32_t end) {
    return static_cast<std::uint16_t>(header->writer - first) < end - first;
  };
  if (header->seed >> 32U == tags_[file] &&
      !is_writer_among(instance_.ordinal, instance_.ordinal + 1) &&
      !is_writer_among(instance_.awaited.first, instance_.awaited.second)) {
    return check_by_header(bytes, offset);
  }
  return tl::unexpected(
      Fault{0, offset, "the block there is from an earlier write, or from another file"});
}

tl::expected<std::size_t, Verifier::Fault> Verifier::check_by_header(
    std::span<const std::byte> bytes, std::uint64_t offset) {
  const auto fault = [offset](std::size_t at, std::string why) {
    return tl::unexpected(Fault{0, offset + at, std::move(why)});
  };
  const std::optional<VerifyHeader> header = sound_header(bytes);
  if (!header) return fault(0, "the block has no header, or a damaged one");
  if (header->offset != offset) return fault(0, describe_place(*header));
  if (header->length > bytes.size() || header->length < VerifyHeader::kSize) {
    return fault(0, fmt::format("the block there has {} bytes; set bs to that", header->length));
  }
  bytes = bytes.first(header->length);
  const bool has_crc =
      header->type == VerifyHeader::kCrc32c || header->type == VerifyHeader::kCrc32cIntel;
  if (!has_crc && header->type != VerifyHeader::kAlone && header->type != VerifyHeader::kPattern) {
    return fault(0, "fio has summed the block with something other than crc32c");
  }
  if (!has_crc && options_.pattern.empty()) {
    return fault(0, "the block has no checksum; set the verify_pattern that it was written with");
  }
  const std::size_t skipped = has_crc ? VerifyHeader::kSize : VerifyHeader::kCommonSize;
  const bool is_intact = !has_crc || header->data_crc == fio_crc32c(bytes.subspan(skipped));
  if (is_intact && options_.pattern.empty()) return bytes.size();

  std::ignore = expected(bytes.size(), offset, header->seed);
  if (!options_.pattern.empty()) fill_with_pattern(expected_, options_.pattern, offset);
  const std::span right = std::span(expected_).subspan(skipped);
  // fio's random data cannot be made again, so there the sum names only the block.
  const bool is_known = !options_.pattern.empty() || header->data_crc == fio_crc32c(right);
  const std::size_t same = first_difference(bytes.subspan(skipped), right);
  if (is_known && same < right.size()) {
    return fault(skipped + same, describe_byte(bytes[skipped + same], right[same]));
  }
  if (is_intact) return bytes.size();
  return fault(0, fmt::format("the {} bytes from there fail their crc32c", bytes.size()));
}

Result<> Verifier::check(std::size_t file, const client::Range& range) {
  const bool is_known =
      instance_.job->changes_data() || options_.method == VerifyOptions::Method::kPatternAlone;
  for (std::size_t at = 0; at < range.into.size();) {
    const std::span rest = range.into.subspan(at);
    auto length = is_known ? check_own(rest, file, range.offset + at)
                           : check_by_header(rest, range.offset + at);
    if (length) {
      at += *length;
      continue;
    }
    Fault& fault = length.error();
    fault.file = file;
    if (!first_fault_ ||
        std::pair(file, fault.offset) < std::pair(first_fault_->file, first_fault_->offset)) {
      first_fault_ = std::move(fault);
    }
    return fail(std::errc::illegal_byte_sequence, "verify: {} is bad at offset {}: {}",
                io::without_query(instance_.files[first_fault_->file]), first_fault_->offset,
                first_fault_->why);
  }
  return {};
}

}  // namespace nrs::load
