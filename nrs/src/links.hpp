// Intrusive containers as the policies use them: a hook is a base class, told apart by a tag.
// The hooks are unchecked because a request's policy state is never destroyed.
#pragma once

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>

namespace nrs {

using Unchecked = boost::intrusive::link_mode<boost::intrusive::normal_link>;

template <class Tag = void>
using ListHook = boost::intrusive::list_base_hook<Unchecked, boost::intrusive::tag<Tag>>;

template <class Node, class Tag = void>
using List = boost::intrusive::list<Node, boost::intrusive::base_hook<ListHook<Tag>>,
                                    boost::intrusive::constant_time_size<false>>;

template <class Tag = void>
using TreeHook = boost::intrusive::set_base_hook<Unchecked, boost::intrusive::tag<Tag>>;

template <auto kMember>
struct KeyOf;

template <class Node, class Key, Key Node::* kMember>
struct KeyOf<kMember> {
  using type = Key;
  const Key& operator()(const Node& node) const { return node.*kMember; }
};

/// A red-black tree ordered by the member `kKey`. Equal keys keep their order of insertion.
template <class Node, auto kKey, class Tag = void>
using Tree = boost::intrusive::multiset<Node, boost::intrusive::base_hook<TreeHook<Tag>>,
                                        boost::intrusive::key_of_value<KeyOf<kKey>>,
                                        boost::intrusive::constant_time_size<false>>;

}  // namespace nrs
