#include "io/src/xroot/pages.hpp"

#include "tests/support/property.hpp"

namespace nrs::test {
namespace {

TEST_CASE("pages come out whole however they arrive, and a flipped bit names its page") {
  check_property([] {
    const auto offset = *between<std::uint64_t>(0, 9000);
    std::string data(*between<std::size_t>(1, 13'000), '\0');
    for (std::size_t i = 0; i < data.size(); ++i) data[i] = static_cast<char>(i * 7);
    std::string wire(xroot::paged_size(offset, data.size()), '\0');
    xroot::add_crcs(offset, data, wire.data());
    RC_ASSERT(xroot::unpaged_size(offset, wire.size()).value_or(0) == data.size());

    const bool is_spoilt = *rc::gen::arbitrary<bool>();
    const auto flipped = *between<std::size_t>(0, wire.size() - 1);
    if (is_spoilt) wire[flipped] ^= 1;
    xroot::PageDecoder decoder(offset, data.size());
    std::string decoded;
    for (std::span<char> rest = wire; !rest.empty();) {
      RC_ASSERT(decoder.left() == rest.size());
      const auto count = std::min(*rc::gen::element<std::size_t>(1, 3, 1000, 4100), rest.size());
      decoded.append(rest.data(), decoder.strip(rest.first(count)));
      rest = rest.subspan(count);
    }
    RC_ASSERT(decoder.bad_pages().size() == (is_spoilt ? 1U : 0U));
    if (!is_spoilt) RC_ASSERT(decoded == data);
    for (const xroot::Page& page : decoder.bad_pages()) {
      RC_ASSERT(flipped >= xroot::paged_size(offset, page.offset - offset));
      RC_ASSERT(flipped < xroot::paged_size(offset, page.offset - offset + page.length));
    }
  });
}

TEST_CASE("a status with any bit flipped is refused") {
  const auto whole = xroot::PageStatus{7, xroot::RequestCode::kPageRead, false, 4100, 1}.encode();
  CHECK(xroot::PageStatus::decode(whole.data()).value_or(xroot::PageStatus()).encode() == whole);
  for (std::size_t i = 0; i < whole.size(); ++i) {
    auto spoilt = whole;
    spoilt[i] ^= 0x10;
    CHECK_FALSE(xroot::PageStatus::decode(spoilt.data()));
  }
}

}  // namespace
}  // namespace nrs::test
