#pragma once

#include <span>
#include <vector>

#include "io/src/file.hpp"
#include "tools/load/distributions.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {

/// The bytes that a job writes: one random block again and again, unless the job asks otherwise.
class WriteBuffer {
 public:
  WriteBuffer(const Job& job, io::Random& random)
      : random_(random),
        stride_(stride_of(job)),
        block_words_((job.max_block / io::page_size() + 1) * page_words()),
        words_(block_words_ * (stride_ > 0 ? job.iodepth : 1) + page_words()) {
    if (job.zero_buffers) return;
    for (std::uint64_t& word : words_) word = random_.next();
  }

  /// Aligned to a page. It holds until the next call for the same slot.
  std::span<std::byte> next(std::size_t slot, std::size_t length) {
    const std::size_t to_page = -reinterpret_cast<std::uintptr_t>(words_.data()) % io::page_size();
    const auto block =
        std::span(words_).subspan(to_page / kWordSize + (stride_ > 0 ? slot * block_words_ : 0));
    for (std::size_t i = 0; stride_ > 0 && i * kWordSize < length; i += stride_) {
      block[i] = random_.next();
    }
    return std::as_writable_bytes(block).first(length);
  }

 private:
  static constexpr std::size_t kWordSize = sizeof(std::uint64_t);
  static constexpr std::size_t kSectorSize = 512;

  static std::size_t page_words() { return io::page_size() / kWordSize; }

  static std::size_t stride_of(const Job& job) {
    if (job.zero_buffers) return 0;
    if (job.refill_buffers) return 1;
    return job.scramble_buffers ? kSectorSize / kWordSize : 0;
  }

  io::Random& random_;
  std::size_t stride_;  // between the words that change for each write; zero if none does
  std::size_t block_words_;
  std::vector<std::uint64_t> words_;
};

}  // namespace nrs::load
