#include "server/src/xroot/attributes.hpp"

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kMaxAttributes = 16;
constexpr std::size_t kMaxAttributeName = 248;
constexpr std::size_t kMaxAttributeListing = 2 << 20;

std::string behind_length(const std::string& value) {
  return std::string(xroot::view(xroot::pack(static_cast<std::uint32_t>(value.size())))) + value;
}

Result<std::string> list_attributes(const ExtendedAttributes& stored, bool with_values) {
  const auto names = stored.names();
  if (!names) return fail(names.error());
  std::string reply;
  for (const std::string& name : *names) {
    const Result<std::string> value = with_values ? stored.get(name).map(behind_length) : "";
    if (value) reply.append(name).append(1, '\0').append(*value);
    if (reply.size() > kMaxAttributeListing) {
      return fail(std::errc::filename_too_long, "the attributes are over 2 MiB");
    }
  }
  return reply;
}

}  // namespace

// The path, then each name behind two zeros, and for a set each value behind its length.
Result<AttributeRequest> AttributeRequest::decode(const xroot::Parameters& parameters,
                                                  std::string_view payload) {
  const Failure malformed = fail(std::errc::invalid_argument, "a malformed request for attributes");
  const auto [action, count, options] = std::array{parameters[4], parameters[5], parameters[6]};
  if (action < 0 || action > 3 || count < 0 || std::cmp_greater(+count, kMaxAttributes)) {
    return malformed;
  }
  AttributeRequest request{static_cast<Operation>(action), io::before_nul(payload),
                           (options & 0x01) != 0, (options & 0x10) != 0};
  if (request.operation == Operation::kList) return request;
  payload.remove_prefix(std::min(request.path.size() + 1, payload.size()));
  for (int i = 0; i < count; ++i) {
    const std::size_t end = payload.find('\0', 2);
    if (end == std::string_view::npos || end == 2) return malformed;
    if (end - 2 > kMaxAttributeName) {
      return fail(std::errc::filename_too_long, "an attribute's name can have 248 bytes at most");
    }
    request.names.push_back(payload.substr(2, end - 2));
    payload.remove_prefix(end + 1);
  }
  while (request.operation == Operation::kSet && request.values.size() < request.names.size()) {
    if (payload.size() < 4) return malformed;
    const std::size_t size = xroot::load<std::uint32_t>(payload.data());
    if (size > payload.size() - 4) return malformed;
    request.values.push_back(payload.substr(4, size));
    payload.remove_prefix(4 + size);
  }
  if (request.names.empty()) return malformed;
  return request;
}

// The counts of errors and of names, each name behind its error code, and for a get the values.
Result<std::string> AttributeRequest::apply(const ExtendedAttributes& stored) const {
  if (operation == Operation::kList) return list_attributes(stored, lists_values);
  std::string reply{'\0', static_cast<char>(names.size())};
  std::string found;
  for (std::size_t i = 0; i < names.size(); ++i) {
    Result<> done;
    if (operation == Operation::kGet) {
      const Result<std::string> value = stored.get(names[i]);
      if (!value) done = fail(value.error());
      found += behind_length(value.value_or(""));
    } else {
      done = operation == Operation::kDelete ? stored.remove(names[i])
                                             : stored.set(names[i], values[i], only_if_new);
    }
    if (!done) ++reply[0];
    const auto code = done ? 0 : xroot::error_code_for(done.error().code);
    reply.append(xroot::view(xroot::pack(static_cast<std::uint16_t>(code))));
    reply.append(names[i]).append(1, '\0');
  }
  return reply + found;
}

}  // namespace nrs::server
