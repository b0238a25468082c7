#include "client/src/balancer.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

namespace nrs::client {
namespace {

// More would keep each server's TCP window and read-ahead small.
constexpr std::size_t kMaxActive = 2;

// Displaced work is older than what the new queue holds, so it goes first.
template <class Queue>
void move_to_front(Queue& from, Queue& to) {
  to.insert(to.begin(), std::make_move_iterator(from.begin()), std::make_move_iterator(from.end()));
  from.clear();
}

}  // namespace

Balancer::Balancer(std::size_t sources, std::size_t window) : window_(window), sources_(sources) {}

void Balancer::source_ready(SourceId source) {
  sources_[source].state = State::kStandby;
  rearrange();
}

void Balancer::source_failed(SourceId source) {
  sources_[source].state = State::kFailed;
  std::erase(active_, source);
  move_to_front(sources_[source].queue, homeless_);
  rearrange();
}

void Balancer::rearrange() {
  for (SourceId id = 0; id < sources_.size() && active_.size() < kMaxActive; ++id) {
    if (sources_[id].state != State::kStandby) continue;
    sources_[id].state = State::kActive;
    active_.push_back(id);
  }
  if (!active_.empty()) {
    move_to_front(homeless_, sources_[active_.front()].queue);
  } else if (std::ranges::count(sources_, State::kOpening, &Source::state) == 0) {
    for (const Work& work : std::exchange(homeless_, {})) end_piece(work.read, false);
  }
}

void Balancer::submit(ReadId read, std::span<const Extent> extents) {
  Halves halves = split(extents);
  if (halves.a.empty()) {
    outcomes_.push_back({read, true});
    return;
  }
  reads_[read].pieces_left = halves.a.size() + halves.b.size();
  auto& queue_a = active_.empty() ? homeless_ : sources_[active_.front()].queue;
  auto& queue_b = active_.empty() ? homeless_ : sources_[active_.back()].queue;
  for (Piece& piece : halves.a) queue_a.push_back({read, std::move(piece)});
  for (Piece& piece : halves.b) queue_b.push_back({read, std::move(piece)});
  // A gets the odd piece, and all of a small read, so the two take turns at being A.
  std::ranges::reverse(active_);
  if (active_.empty()) rearrange();
}

std::optional<Balancer::Assignment> Balancer::next() {
  for (const SourceId id : active_) {
    auto& queue = sources_[id].queue;
    if (sources_[id].under_way == window_ || queue.empty()) continue;
    Assignment assignment = assign(id, std::move(queue.front()), false);
    queue.pop_front();
    return assignment;
  }
  // Any source with room has an empty queue by now, and any queue with work has a full source.
  for (const SourceId thief : active_) {
    auto& queue = sources_[thief == active_.front() ? active_.back() : active_.front()].queue;
    if (sources_[thief].under_way == window_ || queue.empty()) continue;
    Assignment assignment = assign(thief, std::move(queue.back()), true);
    queue.pop_back();
    return assignment;
  }
  return std::nullopt;
}

Balancer::Assignment Balancer::assign(SourceId source, Work work, bool stolen) {
  ++sources_[source].under_way;
  return {source, work.read, std::move(work.piece), stolen};
}

void Balancer::succeeded(const Assignment& assignment) {
  --sources_[assignment.source].under_way;
  end_piece(assignment.read, true);
}

void Balancer::failed(Assignment assignment) {
  Source& source = sources_[assignment.source];
  --source.under_way;
  source.queue.push_front({assignment.read, std::move(assignment.piece)});
  source_failed(assignment.source);
}

void Balancer::end_piece(ReadId read, bool succeeded) {
  Progress& progress = reads_.at(read);
  progress.lost_a_piece |= !succeeded;
  if (--progress.pieces_left > 0) return;
  outcomes_.push_back({read, !progress.lost_a_piece});
  reads_.erase(read);
}

std::optional<Balancer::Outcome> Balancer::next_outcome() {
  if (outcomes_.empty()) return std::nullopt;
  const Outcome outcome = outcomes_.front();
  outcomes_.pop_front();
  return outcome;
}

}  // namespace nrs::client
