#include <algorithm>
#include <stdexcept>

#include <nrs/throttle.hpp>

namespace nrs {
namespace {

using namespace std::chrono_literals;

// Work may run this far ahead of the rate, so that a late wake-up costs no throughput.
constexpr Duration kBurst = 100ms;
// Keeps sums of times far from overflow.
constexpr Duration kFurthestBooking = 24h * 365;

}  // namespace

Throttle::Throttle(const RateLimit& limit)
    : bytes_{limit.bytes_per_second}, requests_{limit.requests_per_second} {
  for (const double rate : {limit.bytes_per_second, limit.requests_per_second}) {
    const bool is_sane = rate == 0 || rate >= 0.01;
    if (!is_sane) throw std::invalid_argument("a rate limit must be 0, for none, or at least 0.01");
  }
}

Duration Throttle::Rate::cost(std::uint32_t amount) const {
  using Seconds = std::chrono::duration<double>;
  if (per_second == 0) return 0s;
  return std::chrono::ceil<Duration>(
      std::min<Seconds>(Seconds(amount / per_second), kFurthestBooking));
}

Time Throttle::reserve(std::uint32_t bytes, std::uint32_t requests, Time now) {
  // The later parts of a request do not wait for it to be paid for.
  const Time requests_paid = requests > 0 ? requests_.paid_until : now;
  const Time start = std::max({now + kBurst, bytes_.paid_until, requests_paid}) - kBurst;
  const auto book = [&](Rate& rate, std::uint32_t amount) {
    if (rate.per_second == 0) return;
    rate.paid_until = std::max(rate.paid_until, start) + rate.cost(amount);
    rate.paid_until = std::min(rate.paid_until, now + kFurthestBooking);
  };
  book(bytes_, bytes);
  if (requests > 0) book(requests_, requests);
  return start;
}

// Each booking moved both clocks up to its start, so the slower rate's cost comes off both.
void Throttle::refund(std::uint32_t bytes, std::uint32_t requests) {
  const Duration cost = std::max(bytes_.cost(bytes), requests_.cost(requests));
  for (Rate* rate : {&bytes_, &requests_}) {
    if (rate == &requests_ && requests == 0) continue;
    if (rate->paid_until > Time::min() + cost) rate->paid_until -= cost;
  }
}

}  // namespace nrs
