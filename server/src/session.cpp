#include "server/src/session.hpp"

namespace nrs::server {

using xroot::RequestCode;
using xroot::RequestHeader;

Session::Session(Context& context, io::UniqueFd socket, OnEnded on_ended)
    : Conversation(context.loop, context.buffers, std::move(socket), xroot::Role::kServer,
                   context.shared.options.drain_timeout, std::move(on_ended)),
      way_back_(context.shared.way_back),
      reads_(context, files_, replies_, step_),
      commands_(context, client_, files_, replies_, step_) {}

// Only a vector read needs room for ranges, so only one of those holds up the input for it.
bool Session::has_room(std::string_view next) const {
  if (reads_.full() || commands_.full()) return false;
  return !reads_.full_of_ranges() || next.size() < RequestHeader::kSize ||
         RequestHeader::decode(next.data()).code != RequestCode::kReadv;
}

void Session::on_login(const xroot::Parameters& login) {
  if (xroot::takes_async_responses(login)) reads_.allow_early_replies();
}

void Session::serve(const RequestHeader& header, std::string_view payload) {
  const RequestCode code = header.code;
  const bool is_work =
      code == RequestCode::kRead || code == RequestCode::kReadv || code == RequestCode::kOpen;
  if (is_work && way_back_.is_set()) {
    replies_.frame(header.stream, xroot::Status::kRedirect, way_back_.take());
  } else if (code == RequestCode::kRead) {
    reads_.add_read(header.stream, xroot::read_range(header.parameters));
  } else if (code == RequestCode::kReadv) {
    reads_.add_vector_read(header.stream, payload);
  } else {
    commands_.start(header, std::string(payload));
  }
}

void Session::advance() {
  commands_.resume_listings();
  reads_.advance();
}

bool Session::has_answered_all() const { return reads_.all_answered() && commands_.idle(); }

bool Session::wind_up() {
  commands_.resume_listings();
  reads_.abandon();
  return reads_.idle() && commands_.idle();
}

}  // namespace nrs::server
