#pragma once

#include <boost/intrusive/list.hpp>

namespace nrs::io {

/// A base class that lets an object be in one List of the same tag. It unlinks when destroyed.
template <class Tag = void>
using ListHook =
    boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>,
                                     boost::intrusive::tag<Tag>>;

template <class Node, class Tag = void>
using List = boost::intrusive::list<Node, boost::intrusive::base_hook<ListHook<Tag>>,
                                    boost::intrusive::constant_time_size<false>>;

/// Removes and returns the first node of a list that is not empty.
template <class AnyList>
auto& take_front(AnyList& list) {
  auto& node = list.front();
  list.pop_front();
  return node;
}

}  // namespace nrs::io
