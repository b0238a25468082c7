#pragma once

#include <cassert>
#include <memory>
#include <vector>

namespace nrs::server {

/// Keeps used objects of one thread for the next use, so that the read path allocates nothing.
template <class Object>
class ObjectPool {
 public:
  static constexpr std::size_t kMaxIdle = 4096;

  ~ObjectPool() { assert(lent_ == 0); }

  /// An object as it was given back, or a new one made from `args`. The caller must give it back.
  template <class... Args>
  Object& take(Args&... args) {
    if (idle_.empty()) idle_.push_back(std::make_unique<Object>(args...));
    Object* object = idle_.back().release();
    idle_.pop_back();
    ++lent_;
    return *object;
  }

  void give_back(Object& object) {
    assert(lent_ > 0);
    --lent_;
    std::unique_ptr<Object> owned(&object);
    if (idle_.size() < kMaxIdle) idle_.push_back(std::move(owned));
  }

 private:
  std::vector<std::unique_ptr<Object>> idle_;
  std::size_t lent_ = 0;
};

}  // namespace nrs::server
