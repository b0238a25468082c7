#include "io/src/cms/messages.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::cms {
namespace {

constexpr std::uint16_t kVersion = 3;

// A field is a number behind a byte that says its type, or bytes behind their 16-bit count.
constexpr std::uint8_t kTypeBits = 0xe0;
constexpr std::uint8_t kInline = 0x10;  // the type shares the number's first byte
template <class Number>
constexpr std::uint8_t kTypeOf = sizeof(Number) == 2 ? 0x80 : 0xa0;

class FieldWriter {
 public:
  template <class Number>
  FieldWriter& number(Number value) {
    body += xroot::view(xroot::pack(kTypeOf<Number>, value));
    return *this;
  }

  FieldWriter& bytes(std::string_view value) {
    body += xroot::view(xroot::pack(static_cast<std::uint16_t>(value.size())));
    body += value;
    return *this;
  }

  FieldWriter& text(const std::string& value) {
    return bytes({value.c_str(), value.empty() ? 0 : value.size() + 1});
  }

  std::string body;
};

/// After a fault it gives zeros and empty text.
class FieldParser {
 public:
  explicit FieldParser(std::string_view body) : rest_(body) {}

  template <class Number>
  Number number() {
    const auto type = static_cast<std::uint8_t>(rest_.empty() ? 0 : rest_.front());
    is_valid_ &= (type & kTypeBits) == kTypeOf<Number>;
    const bool is_inline = (type & kInline) != 0;
    if (!is_inline) take(1);
    const std::string_view bytes = take(sizeof(Number));
    if (!is_valid_) return 0;
    const auto value = xroot::load<Number>(bytes.data());
    return is_inline ? value & (std::numeric_limits<Number>::max() >> 4U) : value;
  }

  std::string_view bytes() {
    const std::string_view size = take(2);
    return is_valid_ ? take(xroot::load<std::uint16_t>(size.data())) : "";
  }

  std::string text() { return std::string(io::before_nul(bytes())); }
  std::string optional_text() { return rest_.empty() ? "" : text(); }

  template <class Value>
  [[nodiscard]] Result<Value> finish(Value value, std::string_view what) const {
    if (is_valid_) return value;
    return fail(std::errc::protocol_error, "a malformed {}", what);
  }

 private:
  std::string_view take(std::size_t count) {
    is_valid_ &= count <= rest_.size();
    if (!is_valid_) return {};
    return std::exchange(rest_, rest_.substr(count)).substr(0, count);
  }

  std::string_view rest_;
  bool is_valid_ = true;
};

std::uint8_t percent(std::uint32_t value) {
  return static_cast<std::uint8_t>(std::min(value, 100U));
}

}  // namespace

Header Header::decode(const char* bytes) {
  return {xroot::load<std::uint32_t>(bytes), Code{xroot::load<std::uint8_t>(bytes + 4)},
          xroot::load<std::uint8_t>(bytes + 5), xroot::load<std::uint16_t>(bytes + 6)};
}

Result<Login> Login::decode(std::string_view body) {
  FieldParser fields(body);
  Login login;
  fields.number<std::uint16_t>();  // the version
  for (std::uint32_t* field :
       {&login.mode, &login.process, &login.total_gib, &login.free_mib, &login.min_free_mib}) {
    *field = fields.number<std::uint32_t>();
  }
  fields.number<std::uint16_t>();  // the number of file systems
  for (std::uint16_t* field : {&login.used_percent, &login.data_port, &login.cms_port}) {
    *field = fields.number<std::uint16_t>();
  }
  login.id = fields.optional_text();
  login.exports = fields.optional_text();
  fields.optional_text();  // its other interfaces
  login.environment = fields.optional_text();
  return fields.finish(std::move(login), "login");
}

Message Login::encode() const {
  FieldWriter fields;
  fields.number(kVersion).number(mode).number(process);
  fields.number(total_gib).number(free_mib).number(min_free_mib).number(std::uint16_t{1});
  fields.number(used_percent).number(data_port).number(cms_port);
  fields.text(id).text(exports).text("").text(environment);
  return {Code::kLogin, 0, std::move(fields.body)};
}

Result<Usage> Usage::decode(std::string_view body) {
  FieldParser fields(body);
  std::array<std::uint8_t, 6> loads{};  // processors, network, run queue, memory, paging, disk
  const std::string_view given = fields.bytes().substr(0, loads.size());
  std::ranges::copy(given, loads.begin());
  const Usage usage{percent(std::max({loads[0], loads[1], loads[2]})), percent(loads[5]),
                    fields.number<std::uint32_t>()};
  return fields.finish(usage, "load report");
}

Result<Usage> Usage::decode_space(std::string_view body) {
  FieldParser fields(body);
  Usage usage;
  usage.free_mib = fields.number<std::uint32_t>();
  usage.used_percent = percent(fields.number<std::uint32_t>());
  return fields.finish(usage, "space report");
}

Message Usage::encode() const {
  const auto loads = xroot::pack(load, load, load, load, load, used_percent);
  return {Code::kLoad, 0, FieldWriter().bytes(xroot::view(loads)).number(free_mib).body};
}

Message Usage::encode_space() const {
  return {Code::kAvailable, 0,
          FieldWriter().number(free_mib).number(std::uint32_t{used_percent}).body};
}

Message with_path(Code code, std::uint8_t modifier, std::string_view path, std::uint32_t tag) {
  return {code, static_cast<std::uint8_t>(modifier | kRaw), std::string(path) + '\0', tag};
}

Result<std::string> text_of(const Message& message) {
  if ((message.modifier & kRaw) != 0) return std::string(io::before_nul(message.body));
  FieldParser fields(message.body);
  std::string text = fields.text();
  return fields.finish(std::move(text), "path");
}

// The fields are the client, the id of its request, whom to notify, the priority and the mode.
Message stage(std::string_view path) {
  FieldWriter fields;
  fields.text("nrs").text("*").text("*").text("0").text("rq").text(std::string(path));
  return {Code::kPrepare, kPrepareStages, std::move(fields.body)};
}

Result<std::string> path_to_prepare(const Message& message) {
  FieldParser fields(message.body);
  for (int skipped = 0; skipped < 5; ++skipped) fields.bytes();
  std::string path = fields.text();
  return fields.finish(std::move(path), "prepare");
}

Message try_instead(const std::vector<std::string>& managers) {
  std::string list;
  for (const std::string& manager : managers) list += manager + ' ';
  return {Code::kTry, 0, FieldWriter().bytes({list.c_str(), list.size() + 1}).body};
}

Message refusal(std::string_view why) {
  // A stock subscriber tries again sooner after this code than after "not permitted".
  constexpr std::uint32_t kInvalid = 4;
  return {Code::kError, 0, fmt::format("{}{}{}", xroot::view(xroot::pack(kInvalid)), why, '\0')};
}

std::string reason_of(const Message& refusal) {
  const std::string_view body = refusal.body;
  return std::string(io::before_nul(body.substr(std::min<std::size_t>(4, body.size()))));
}

}  // namespace nrs::cms
