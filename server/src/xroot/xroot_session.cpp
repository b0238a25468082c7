#include "server/src/xroot/xroot_session.hpp"

#include "io/src/text.hpp"
#include "server/src/xroot/config_query.hpp"
#include "server/src/xroot/data_requests.hpp"

namespace nrs::server {

using xroot::RequestCode;
using xroot::RequestHeader;

XrootSession::XrootSession(XrootFileFrontend& frontend, io::Socket socket, ConnectionSlot slot)
    : XrootConnection(frontend, std::move(socket), std::move(slot)), frontend_(frontend) {}

XrootSession::~XrootSession() {
  if (frontend_.own_sessions.erase(login_.session_id()) == 0) return;
  frontend_.sessions.remove(login_.session_id(), handles_.take_interrupted());
}

// Only a vector read needs room for ranges, so only one of those holds up the input for it.
bool XrootSession::has_room(std::string_view next) const {
  if (files_.writes.full() || files_.writes.expects_data() || commands_.full() || leaving_for_) {
    return false;
  }
  if (frontend_.memory.is_scarce() && stream_.backlog() > 0) return false;
  const auto is_full = [next](const ReadPipeline& reads) {
    return reads.full() || (reads.full_of_ranges() && next.size() >= RequestHeader::kSize &&
                            RequestHeader::decode(next.data()).code == RequestCode::kReadv);
  };
  return !is_full(files_.reads) && std::ranges::none_of(paths_, [&](const BoundConnection* path) {
    return path != nullptr && is_full(path->reads());
  });
}

void XrootSession::on_admitted() {
  frontend_.own_sessions[login_.session_id()] = this;
  frontend_.sessions.add(login_.session_id(), frontend_);
  if (login_.takes_async_responses()) {
    files_.slow_requests.enable(std::bind_front(&ResponseWriter::announce, &responses_));
  }
}

void XrootSession::on_reconfigured() {
  tell_state();
  files_.on_reconfigured();
}

std::optional<ClientReport> XrootSession::report() const {
  ClientReport report =
      describe(stream_.is_encrypted() ? "xroots" : "xroot", admission_.client()->user());
  report.tag = files_.trace.tag();
  report.open_files = handles_.size();
  report.traffic = files_.traffic();
  for (const BoundConnection* path : paths_) {
    report.traffic.read_bytes += path != nullptr ? path->reads().bytes_read() : 0;
  }
  return report;
}

void XrootSession::serve(const RequestHeader& header, std::string_view payload) {
  if (frontend_.redirector.sends_back() && send_back(header, payload)) return;
  Result<> started;
  switch (header.code) {
    case RequestCode::kRead:
    case RequestCode::kPageRead:
    case RequestCode::kReadv: started = read(header, payload); break;
    case RequestCode::kWrite:
    case RequestCode::kPageWrite: started = write(header); break;
    case RequestCode::kWritev:
      data_path_ = 0;
      started = start_vector_write(header, payload, handles_, files_.writes, responses_);
      if (!started) refuse(header.stream, started.error());
      return;
    default:
      if (const auto reply = answer_at_once(header, payload)) {
        responses_.answer(header.stream, *reply);
        tell_state();
      } else {
        commands_.start(frontend_.files.caller(admission_, stream_), header, std::string(payload));
      }
  }
  if (!started) responses_.error(header.stream, started.error());
}

// A client can move with an open, or with a read of a file that it is not writing.
bool XrootSession::send_back(const RequestHeader& header, std::string_view payload) {
  std::shared_ptr<OpenFile> file;
  if (header.code == RequestCode::kRead || header.code == RequestCode::kPageRead) {
    file = handles_.find(xroot::handle_of(header.parameters)).value_or(nullptr);
  } else if (header.code == RequestCode::kReadv && payload.size() >= xroot::Element::kSize) {
    file = handles_.find(xroot::Element::decode(payload.data()).handle).value_or(nullptr);
  } else if (header.code != RequestCode::kOpen && header.code != RequestCode::kReadv) {
    return false;
  }
  if (file && file->writable) return false;
  const bool makes_replica =
      header.code == RequestCode::kOpen
          ? io::query_value(io::before_nul(payload), kMakeReplicaKey).has_value()
          : file && file->is_being_copied;
  const auto back = frontend_.redirector.send_back(
      *admission_.client(), frontend_.files.options().fair_by, makes_replica);
  if (back) responses_.redirect(header.stream, back->redirector, back->query);
  return back.has_value();
}

// Null for the session's own connection.
Result<BoundConnection*> XrootSession::find_path(std::size_t id) const {
  if (id == 0) return nullptr;
  if (id <= paths_.size() && paths_[id - 1] != nullptr) return paths_[id - 1];
  return fail(std::errc::invalid_argument, "path {} is not bound", id);
}

Result<> XrootSession::read(const RequestHeader& header, std::string_view payload) {
  const Result<BoundConnection*> path = find_path(xroot::path_of(header, payload));
  if (!path) return fail(path.error());
  ReadPipeline& reads = *path == nullptr ? files_.reads : (*path)->wake();
  if (header.code == RequestCode::kReadv) {
    return start_vector_read(header.stream, payload, handles_, reads, frontend_.ranges);
  }
  return start_read(header, payload, handles_, reads, files_.prefetcher);
}

Result<> XrootSession::write(const RequestHeader& header) {
  const std::size_t id = xroot::path_of(header, {});
  if (const Result<BoundConnection*> path = find_path(id); !path) return fail(path.error());
  data_path_ = id;
  return start_write(header, handles_, files_.writes, responses_);
}

std::optional<Result<std::string>> XrootSession::answer_at_once(const RequestHeader& header,
                                                                std::string_view payload) {
  using enum xroot::QueryKind;
  if (header.code == RequestCode::kSet) return monitor(io::before_nul(payload));
  if (header.code != RequestCode::kQuery) return std::nullopt;
  switch (xroot::query_kind(header.parameters)) {
    case kOpaque: return monitor(io::before_nul(payload));
    case kStats: return statistics("server", payload);
    case kConfig:
      return answer_config_query(payload, "server",
                                 scheduling_keys(frontend_.files.options(), frontend_.devices));
    // A checksum ends by itself when its client leaves.
    case kCancelChecksum: return "";
    default: return std::nullopt;
  }
}

// Each can come as a set or as a query, because stock clients have no way to send just any set.
Result<std::string> XrootSession::monitor(std::string_view text) {
  for (const std::string_view start : {"appid ", "monitor info ", "nrs.tag "}) {
    if (!text.starts_with(start)) continue;
    const std::string_view tag = io::trim(text.substr(start.size()));
    if (const Result<> taken = files_.trace.set_tag(tag); !taken) return fail(taken.error());
    log(Level::kInfo, "{} is tagged '{}'", io::peer_endpoint(stream_.fd()).to_string(), tag);
    return "";
  }
  if (text == "nrs.trace") return files_.trace.take();
  if (text == "nrs.notify") {
    told_state_ = "ready";
  } else if (text == "nrs.trace on" || text == "nrs.trace off" || text == "monitor on" ||
             text == "monitor off") {
    files_.trace.turn(text.ends_with("on"));
  } else {
    return fail(std::errc::not_supported,
                "expected nrs.tag TEXT, nrs.trace on, nrs.trace off, nrs.trace or nrs.notify");
  }
  return "";
}

void XrootSession::tell_state() {
  if (!told_state_ || told_state_ == frontend_.state) return;
  told_state_ = frontend_.state;
  responses_.frame(0, xroot::Status::kAttention,
                   fmt::format("{}{}{}", xroot::view(xroot::pack(xroot::kAsyncMessage)),
                               xroot::kStateNotice, frontend_.state));
  loop_.defer(step_);
}

Result<> XrootSession::bind(const RequestHeader& header) {
  leaving_for_ = header;
  return {};
}

Result<> XrootSession::take_bound(XrootFileFrontend::Binding& binding) {
  if (stream_.closed()) return fail(no_such_session());
  if (io::peer_endpoint(binding.socket.fd.get()).host != admission_.client()->address) {
    return fail(std::errc::permission_denied, "a session takes connections only from its own host");
  }
  paths_.resize(kMaxBoundPaths);
  const auto free = std::ranges::find(paths_, nullptr);
  if (free == paths_.end()) {
    return fail(std::errc::not_enough_memory, "a session can have {} more connections at most",
                kMaxBoundPaths);
  }
  Result<KeyedCounter::Entry> counted = frontend_.admission.count_user(*admission_.client());
  if (!counted) return fail(counted.error());
  const auto path_id = static_cast<std::uint8_t>(free - paths_.begin() + 1);
  const BoundConnection::SessionState shared{files_, path_id, data_path_,
                                             step_,  *free,   login_.takes_async_responses()};
  frontend_.connections.add<BoundConnection>(frontend_, std::move(binding.socket),
                                             std::move(binding.slot), shared, binding.request,
                                             std::move(*counted));
  return {};
}

void XrootSession::advance() {
  commands_.resume_listings();
  files_.reads.advance();
  if (const auto path = path_of_data(); !path) {
    stream_.close();
  } else if (*path != nullptr) {
    (*path)->resume_receiving();
  }
  if (!leaving_for_) return;
  if (std::optional<io::Socket> socket = stream_.release()) {
    frontend_.bind({std::move(*socket), slot(), leaving_for_->parameters, leaving_for_->stream});
  }
}

bool XrootSession::has_answered_all() const {
  return files_.reads.all_answered() && files_.writes.all_answered() && commands_.idle() &&
         std::ranges::all_of(paths_, [](const BoundConnection* path) {
           return path == nullptr || path->has_sent_all();
         });
}

bool XrootSession::finish_pending() {
  // The kernel may be receiving into a buffer of the writes.
  if (BoundConnection* path = path_of_data().value_or(nullptr)) {
    path->close();
    return false;
  }
  commands_.resume_listings();
  bool is_finished = files_.finish_pending() && commands_.idle();
  for (BoundConnection* path : paths_) {
    if (path != nullptr) path->on_session_ended();
    is_finished &= path == nullptr;
  }
  return is_finished;
}

}  // namespace nrs::server
