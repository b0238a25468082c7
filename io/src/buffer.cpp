#include "io/src/buffer.hpp"

#include <sanitizer/asan_interface.h>

#include <cassert>
#include <new>

namespace nrs::io {
namespace {

std::align_val_t alignment_for(std::size_t capacity) {
  constexpr std::size_t kPage = 4096;
  return std::align_val_t{std::min(capacity, kPage)};
}

}  // namespace

void BufferReturn::operator()(char* memory) const { pool->give_back(memory, capacity); }

BufferPool::~BufferPool() {
  assert(lent_bytes_ == 0);
  for (std::size_t capacity = kMinSize; capacity <= kMaxSize; capacity *= 2) {
    for (char* memory : idle_of(capacity)) ::operator delete(memory, alignment_for(capacity));
  }
}

Buffer BufferPool::take(std::size_t size) {
  assert(size <= kMaxSize);
  const std::size_t capacity = capacity_for(size);
  std::vector<char*>& idle = idle_of(capacity);
  char* memory = nullptr;
  if (idle.empty()) {
    memory = static_cast<char*>(::operator new(capacity, alignment_for(capacity)));
  } else {
    memory = idle.back();
    idle.pop_back();
    idle_bytes_ -= capacity;
    ASAN_UNPOISON_MEMORY_REGION(memory, capacity);
  }
  lent_bytes_ += capacity;
  return {memory, {this, static_cast<std::uint32_t>(capacity)}};
}

std::vector<char*>& BufferPool::idle_of(std::size_t capacity) {
  return idle_[static_cast<std::size_t>(std::countr_zero(capacity))];
}

void BufferPool::give_back(char* memory, std::size_t capacity) {
  assert(capacity <= lent_bytes_);
  lent_bytes_ -= capacity;
  if (idle_bytes_ + capacity > most_idle_) {
    ::operator delete(memory, alignment_for(capacity));
    return;
  }
  ASAN_POISON_MEMORY_REGION(memory, capacity);
  idle_of(capacity).push_back(memory);
  idle_bytes_ += capacity;
}

}  // namespace nrs::io
