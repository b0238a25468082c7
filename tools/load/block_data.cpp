#include "tools/load/block_data.hpp"

#include <endian.h>

#include <cstring>

#include "io/src/file.hpp"

namespace nrs::load {
namespace {

void fill_with_noise(std::span<std::byte> bytes, io::Random& stream) {
  // A copy can stay in a register, while the bytes could be anything.
  io::Random random = stream;
  std::size_t at = 0;
  for (; at + sizeof(std::uint64_t) <= bytes.size(); at += sizeof(std::uint64_t)) {
    const std::uint64_t word = htole64(random.next());
    std::memcpy(&bytes[at], &word, sizeof word);
  }
  for (; at < bytes.size(); ++at) bytes[at] = static_cast<std::byte>(random.next());
  stream = random;
}

bool writes_one_block(const Job& job) {
  const DataOptions& data = job.data;
  if (job.verifies() || data.compress_percentage > 0) return false;
  if (!data.buffer_pattern.empty()) return data.buffer_pattern.offset_fields.empty();
  return data.zero_buffers ||
         (!data.refill_buffers && !data.scramble_buffers && data.dedupe_percentage == 0);
}

}  // namespace

void fill_with_pattern(std::span<std::byte> block, const Pattern& pattern, std::uint64_t offset) {
  if (pattern.empty() || block.empty()) {
    std::ranges::fill(block, std::byte{});
    return;
  }
  std::size_t filled = std::min(pattern.bytes.size(), block.size());
  std::memcpy(block.data(), pattern.bytes.data(), filled);
  const std::uint64_t field = htole64(offset);
  for (const std::size_t at : pattern.offset_fields) {
    if (at < filled) std::memcpy(&block[at], &field, std::min(sizeof field, filled - at));
  }
  for (; filled < block.size(); filled *= 2) {
    std::memcpy(&block[filled], block.data(), std::min(filled, block.size() - filled));
  }
}

// As in fio, the end of each chunk is what compresses.
void fill_with_data(std::span<std::byte> block, const DataOptions& options, std::uint64_t offset,
                    std::uint64_t seed) {
  io::Random random(io::Random::mix(seed));
  if (options.compress_percentage > 0) {
    const std::size_t chunk = options.compress_chunk > 0 ? options.compress_chunk : block.size();
    for (std::span rest = block; !rest.empty();) {
      const std::span part = rest.first(std::min(chunk, rest.size()));
      const std::size_t noise = part.size() * (100 - options.compress_percentage) / 100;
      fill_with_noise(part.first(noise), random);
      fill_with_pattern(part.subspan(noise), options.buffer_pattern, offset);
      rest = rest.subspan(part.size());
    }
  } else if (options.zero_buffers || !options.buffer_pattern.empty()) {
    fill_with_pattern(block, options.buffer_pattern, offset);
  } else {
    fill_with_noise(block, random);
  }
}

WriteBuffer::WriteBuffer(const Job& job, std::size_t slots, std::uint64_t seed)
    : options_(job.data),
      random_(seed),
      seed_(random_.next()),
      is_constant_(writes_one_block(job)),
      slots_(is_constant_ ? 1 : slots),
      slot_size_((std::size_t{job.io.write.max_block} + io::page_size() - 1) / io::page_size() *
                 io::page_size()),
      memory_(slots_ * slot_size_ + io::page_size()) {
  if (is_constant_) fill_with_data(unfilled(0, slot_size_), options_, 0, seed_);
}

std::span<std::byte> WriteBuffer::unfilled(std::size_t slot, std::size_t length) {
  const std::size_t to_page = -reinterpret_cast<std::uintptr_t>(memory_.data()) % io::page_size();
  return std::span(memory_).subspan(to_page + slot % slots_ * slot_size_, length);
}

std::span<std::byte> WriteBuffer::filled(std::size_t slot, Block block) {
  const std::span bytes = unfilled(slot, block.length);
  if (is_constant_) return bytes;
  if (random_.below(100) >= options_.dedupe_percentage) seed_ = random_.next();
  fill_with_data(bytes, options_, block.offset, seed_);
  return bytes;
}

}  // namespace nrs::load
