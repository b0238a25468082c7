#pragma once

#include <algorithm>
#include <cstdint>

#include <nrs/request.hpp>

#include "nrs/src/links.hpp"

namespace nrs {

/// The offset that a sweep has reached once it has served `request`. Even an empty request moves
/// it.
inline std::uint64_t sweep_end(const Request& request) {
  const std::uint64_t end = request.offset + std::max<std::uint32_t>(request.length, 1);
  return end > request.offset ? end : UINT64_MAX;
}

/// A one-way sweep over nodes ordered by their `position`: it offers the first node at or past the
/// head, and starts again from the lowest when there is none.
template <class Node>
class Elevator {
 public:
  using Position = decltype(Node::position);

  Elevator() = default;
  Elevator(const Elevator&) = delete;
  Elevator& operator=(const Elevator&) = delete;
  ~Elevator() = default;

  [[nodiscard]] bool empty() const { return tree_.empty(); }

  /// The elevator must not be empty.
  Node& front() { return ahead_ != tree_.end() ? *ahead_ : *tree_.begin(); }

  void insert(Node& node) {
    // A stream's requests come in order, and need no search.
    if (tree_.empty() || node.position >= std::prev(tree_.end())->position) {
      tree_.push_back(node);
    } else {
      tree_.insert(node);
    }
    if (node.position >= head_ && (ahead_ == tree_.end() || node.position < ahead_->position)) {
      ahead_ = tree_.iterator_to(node);
    }
  }

  /// Removes `node` and leaves the head where it is.
  void erase(Node& node) {
    const auto erased = tree_.iterator_to(node);
    const auto following = tree_.erase(erased);
    if (ahead_ == erased) ahead_ = following;
  }

  /// Removes `node` and moves the head to `end`, which lies past the node's position.
  void serve(Node& node, Position end) {
    head_ = end;
    ahead_ = tree_.erase(tree_.iterator_to(node));
    if (ahead_ != tree_.end() && ahead_->position < head_) ahead_ = tree_.lower_bound(head_);
  }

  [[nodiscard]] Position head() const { return head_; }
  /// The elevator must be empty.
  void move_head(Position position) { head_ = position; }

 private:
  using Nodes = Tree<Node, &Node::position>;

  Nodes tree_;
  Position head_{};
  typename Nodes::iterator ahead_ = tree_.end();
};

}  // namespace nrs
