#include "server/src/session.hpp"

#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"
#include "server/src/log.hpp"

namespace nrs::server {

using xroot::RequestCode;
using xroot::RequestHeader;

Session::Session(Context& context, io::Socket socket, OnEnded on_ended)
    : Conversation(context.venue, std::move(socket), std::move(on_ended)),
      context_(context),
      trace_(context.traced_bytes),
      read_ahead_(context, step_),
      reads_(context, files_, read_ahead_, trace_, replies_, step_),
      writes_(context, files_, trace_, replies_, step_),
      commands_(context, files_, read_ahead_, writes_, replies_, step_),
      hints_(context, files_, step_) {}

Session::~Session() {
  if (context_.admitted.erase(admission_.session_id()) == 0) return;
  context_.shared.sessions.remove(admission_.session_id(), files_.take_interrupted());
}

// Only a vector read needs room for ranges, so only one of those holds up the input for it.
bool Session::has_room(std::string_view next) const {
  if (writes_.full() || writes_.expects_data() || commands_.full() || leaving_for_) return false;
  if (context_.memory.is_scarce() && stream_.backlog() > 0) return false;
  const auto is_full = [next](const Reads& reads) {
    return reads.full() || (reads.full_of_ranges() && next.size() >= RequestHeader::kSize &&
                            RequestHeader::decode(next.data()).code == RequestCode::kReadv);
  };
  return !is_full(reads_) && std::ranges::none_of(paths_, [&](const BoundPath* path) {
    return path != nullptr && is_full(path->reads());
  });
}

void Session::on_admitted() {
  context_.admitted[admission_.session_id()] = this;
  context_.shared.sessions.add(admission_.session_id());
  if (!admission_.takes_async_responses()) return;
  reads_.allow_early_replies();
  writes_.allow_early_replies();
  commands_.allow_early_replies();
}

void Session::on_news() {
  tell_state();
  reads_.on_reconfigured();
  writes_.on_reconfigured();
  for (BoundPath* path : paths_) {
    if (path != nullptr) path->wake().on_reconfigured();
  }
}

std::optional<ClientReport> Session::report() const {
  Traffic traffic{reads_.bytes_read(), writes_.bytes_written()};
  for (const BoundPath* path : paths_) {
    traffic.read_bytes += path != nullptr ? path->reads().bytes_read() : 0;
  }
  return ClientReport{io::peer_endpoint(stream_.fd()).to_string(),
                      stream_.is_encrypted() ? "xroots" : "xroot",
                      admission_.client()->user(),
                      trace_.tag(),
                      files_.size(),
                      traffic,
                      connected_at};
}

void Session::serve(const RequestHeader& header, std::string_view payload) {
  if (WayBack& way_back = context_.shared.way_back;
      way_back.is_set() && can_move(header, payload)) {
    const auto [redirector, query] = way_back.take();
    replies_.frame(header.stream, xroot::Status::kRedirect,
                   xroot::encode_redirect(redirector, query));
    return;
  }
  if (header.code == RequestCode::kSet ||
      (header.code == RequestCode::kQuery &&
       xroot::query_kind(header.parameters) == xroot::QueryKind::kOpaque)) {
    replies_.answer(header.stream, monitor(io::before_nul(payload)));
    tell_state();
    return;
  }
  switch (header.code) {
    case RequestCode::kRead:
    case RequestCode::kPageRead:
    case RequestCode::kReadv: read(header, payload); break;
    case RequestCode::kWrite:
    case RequestCode::kPageWrite: write(header); break;
    case RequestCode::kWritev: write_vector(header, payload); break;
    default:
      commands_.start({admission_.client(), context_.venue.gate, context_.rulebook}, header,
                      std::string(payload));
  }
}

// Null for the session's own connection.
Result<BoundPath*> Session::find_path(std::size_t number) const {
  if (number == 0) return nullptr;
  if (number <= paths_.size() && paths_[number - 1] != nullptr) return paths_[number - 1];
  return fail(std::errc::invalid_argument, "path {} is not bound", number);
}

void Session::read(const RequestHeader& header, std::string_view payload) {
  const Result<BoundPath*> path = find_path(xroot::path_of(header, payload));
  if (!path) {
    replies_.error(header.stream, path.error());
    return;
  }
  Reads& reads = *path == nullptr ? reads_ : (*path)->wake();
  if (header.code == RequestCode::kReadv) {
    reads.add_vector_read(header.stream, payload);
  } else {
    reads.add_read(header.stream, xroot::read_range(header.parameters),
                   header.code == RequestCode::kPageRead);
    if (header.code == RequestCode::kRead && !payload.empty()) hints_.add(xroot::hints_in(payload));
  }
}

// Each can come as a set or as a query, because stock clients have no way to send just any set.
Result<std::string> Session::monitor(std::string_view text) {
  for (const std::string_view start : {"appid ", "monitor info ", "nrs.tag "}) {
    if (!text.starts_with(start)) continue;
    const std::string_view tag = io::trim(text.substr(start.size()));
    if (const Result<> taken = trace_.set_tag(tag); !taken) return fail(taken.error());
    log(Level::kInfo, "{} is tagged '{}'", io::peer_endpoint(stream_.fd()).to_string(), tag);
    return "";
  }
  if (text == "nrs.trace") return trace_.take();
  if (text == "nrs.notify") {
    told_state_ = "ready";
  } else if (text == "nrs.trace on" || text == "nrs.trace off" || text == "monitor on" ||
             text == "monitor off") {
    trace_.turn(text.ends_with("on"));
  } else {
    return fail(std::errc::not_supported,
                "expected nrs.tag TEXT, nrs.trace on, nrs.trace off, nrs.trace or nrs.notify");
  }
  return "";
}

void Session::tell_state() {
  if (!told_state_ || told_state_ == context_.state) return;
  told_state_ = context_.state;
  replies_.frame(0, xroot::Status::kAttention,
                 fmt::format("{}{}{}", xroot::view(xroot::pack(xroot::kAsyncMessage)),
                             xroot::kStateNotice, context_.state));
  context_.loop.defer(step_);
}

void Session::write(const RequestHeader& header) {
  const xroot::Element range{xroot::handle_of(header.parameters),
                             static_cast<std::int32_t>(header.payload_size),
                             xroot::offset_of(header.parameters)};
  const Result<BoundPath*> path = find_path(xroot::path_of(header, {}));
  if (!path) {
    replies_.error(header.stream, path.error());
    return;
  }
  data_path_ = xroot::path_of(header, {});
  if (header.code == RequestCode::kPageWrite) {
    writes_.begin_pages(header.stream, range);
  } else {
    writes_.begin(header.stream, {&range, 1}, false);
  }
}

bool Session::can_move(const RequestHeader& header, std::string_view payload) const {
  // A copy relieves a server that is overloaded, but one that drains is to be left alone.
  const bool allows_copies = !context_.shared.way_back.is_draining();
  const auto may_leave = [&](xroot::FileHandle handle) {
    const auto file = files_.find(handle);
    return !file || !((*file)->draft || (allows_copies && (*file)->is_being_copied));
  };
  switch (header.code) {
    case RequestCode::kOpen:
      return !allows_copies || !io::query_value(io::before_nul(payload), Copies::kMakeKey);
    case RequestCode::kRead:
    case RequestCode::kPageRead: return may_leave(xroot::handle_of(header.parameters));
    case RequestCode::kReadv:
      return payload.size() < xroot::Element::kSize ||
             may_leave(xroot::Element::decode(payload.data()).handle);
    default: return false;
  }
}

// Only the list says how much data follows, so nothing can be read past a bad one.
void Session::write_vector(const RequestHeader& header, std::string_view payload) {
  using xroot::Element;
  std::vector<Element> ranges;
  for (; payload.size() >= Element::kSize; payload.remove_prefix(Element::kSize)) {
    ranges.push_back(Element::decode(payload.data()));
  }
  if (!payload.empty() || ranges.empty() || ranges.size() > Element::kMaxCount ||
      std::ranges::min(ranges, {}, &Element::length).length < 0) {
    constexpr std::string_view kWhy = "a vector write needs 1 to 1024 whole elements";
    replies_.error(header.stream, {std::errc::invalid_argument, std::string(kWhy)});
    reject(kWhy);
    return;
  }
  data_path_ = 0;
  writes_.begin(header.stream, ranges, xroot::syncs_after(header.parameters));
}

Result<> Session::bind(const RequestHeader& header) {
  leaving_for_ = header;
  return {};
}

Result<std::size_t> Session::seat_for(const Binding& binding) {
  if (io::peer_endpoint(binding.socket.fd.get()).host != admission_.client()->address) {
    return fail(std::errc::permission_denied, "a session takes connections only from its own host");
  }
  paths_.resize(kMaxBoundPaths);
  const auto free = std::ranges::find(paths_, nullptr);
  if (free != paths_.end()) return free - paths_.begin();
  return fail(std::errc::not_enough_memory, "a session can have {} more connections at most",
              kMaxBoundPaths);
}

void Session::take_bound(Context& context, Binding binding, OnEnded on_ended) {
  const auto found = context.admitted.find(binding.session);
  Result<std::size_t> seat = fail(std::errc::no_such_file_or_directory, "no such session");
  if (found != context.admitted.end() && !found->second->stream_.closed()) {
    seat = found->second->seat_for(binding);
  }
  Result<Census::Entry> counted = Census::Entry();
  if (seat) counted = context.venue.count_user(*found->second->admission_.client());
  if (!counted) seat = fail(counted.error());
  if (!seat) {
    auto* refused = new Session(context, std::move(binding.socket), std::move(on_ended));
    refused->replies_.error(binding.request, seat.error());
    refused->reject(seat.error().message);
    return;
  }
  Session& session = *found->second;
  auto* path = new BoundPath(context, std::move(binding.socket),
                             {session.files_, session.read_ahead_, session.trace_, session.writes_,
                              session.data_path_, session.step_, session.paths_[*seat]},
                             binding.request, static_cast<std::uint8_t>(*seat + 1),
                             std::move(*counted), std::move(on_ended));
  if (session.admission_.takes_async_responses()) path->wake().allow_early_replies();
}

void Session::advance() {
  commands_.resume_listings();
  reads_.advance();
  if (const auto path = find_path(writes_.expects_data() ? data_path_ : 0); !path) {
    stream_.close();
  } else if (*path != nullptr) {
    (*path)->resume_receiving();
  }
  if (!leaving_for_) return;
  if (std::optional<io::Socket> socket = stream_.release()) {
    context_.shared.exchange.hand_over(
        {std::move(*socket), leaving_for_->parameters, leaving_for_->stream});
  }
}

bool Session::has_answered_all() const {
  return reads_.all_answered() && writes_.all_answered() && commands_.idle() &&
         std::ranges::all_of(
             paths_, [](const BoundPath* path) { return path == nullptr || path->has_sent_all(); });
}

bool Session::wind_up() {
  // The kernel may be receiving into a buffer of the writes.
  if (BoundPath* path = find_path(writes_.expects_data() ? data_path_ : 0).value_or(nullptr)) {
    path->close();
    return false;
  }
  commands_.resume_listings();
  reads_.abandon();
  read_ahead_.abandon();
  writes_.abandon();
  hints_.abandon();
  bool has_paths = false;
  for (BoundPath* path : paths_) {
    if (path != nullptr) path->leave();
    has_paths |= path != nullptr;
  }
  return reads_.all_answered() && read_ahead_.idle() && writes_.idle() && commands_.idle() &&
         hints_.idle() && !has_paths;
}

}  // namespace nrs::server
