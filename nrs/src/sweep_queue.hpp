#pragma once

#include "nrs/src/elevator.hpp"

namespace nrs {

/// An Elevator that also keeps its nodes in the order of their arrival, in the list `Tag`.
///
/// A stream's requests arrive in the order of the sweep. While they do, the list is all there is,
/// and the tree is built only when one does not.
template <class Node, class Tag>
class SweepQueue {
 public:
  using Position = typename Elevator<Node>::Position;

  [[nodiscard]] bool empty() const { return by_age_.empty(); }

  /// For both, the queue must not be empty.
  Node& oldest() { return by_age_.front(); }
  Node& front() {
    if (elevator_.empty()) {
      const Position head = elevator_.head();
      if (oldest().position >= head || by_age_.back().position < head) return oldest();
      build_tree();
    }
    return elevator_.front();
  }

  void insert(Node& node) {
    if (elevator_.empty() && !empty() && node.position < by_age_.back().position) build_tree();
    if (!elevator_.empty()) elevator_.insert(node);
    by_age_.push_back(node);
  }

  /// Removes `node` and leaves the head where it is.
  void erase(Node& node) {
    by_age_.erase(by_age_.iterator_to(node));
    if (!elevator_.empty()) elevator_.erase(node);
  }

  /// Removes `node` and moves the head to `end`, which lies past the node's position.
  void serve(Node& node, Position end) {
    by_age_.erase(by_age_.iterator_to(node));
    if (elevator_.empty()) {
      elevator_.move_head(end);
    } else {
      elevator_.serve(node, end);
    }
  }

  /// Puts the head of an empty queue back at the start.
  void rewind() { elevator_.move_head({}); }

 private:
  [[gnu::noinline]] void build_tree() {
    for (Node& node : by_age_) elevator_.insert(node);
  }

  List<Node, Tag> by_age_;
  Elevator<Node> elevator_;  // has all of the nodes, or none
};

}  // namespace nrs
