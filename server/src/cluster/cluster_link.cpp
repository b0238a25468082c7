#include "server/src/cluster/cluster_link.hpp"

#include "io/src/fail.hpp"

namespace nrs::server {

ClusterLink::ClusterLink(io::Loop& loop, io::BufferPool& buffers, io::UniqueFd socket)
    : loop_(loop),
      buffers_(buffers),
      changed_(loop),
      stream_(loop, std::move(socket), on_change_) {}

// What arrived before the peer hung up still counts: it may say why.
io::Task<Result<cms::Message>> ClusterLink::receive() {
  while (why_closed_.empty()) {
    input_.commit(stream_.take_received());
    if (std::optional<cms::Message> message = take_message()) co_return std::move(*message);
    if (stream_.closed()) break;
    if (!stream_.receiving()) stream_.receive(input_.space(0));
    co_await changed_.wait();
  }
  co_return fail(std::errc::connection_reset, "{}", reason());
}

std::optional<cms::Message> ClusterLink::take_message() {
  const std::string_view unread = input_.unread();
  if (unread.size() < cms::Header::kSize) return std::nullopt;
  const cms::Header header = cms::Header::decode(unread.data());
  const std::string_view body = unread.substr(cms::Header::kSize, header.size);
  if (body.size() < header.size) return std::nullopt;
  input_.consume(cms::Header::kSize + body.size());
  return cms::Message{header.code, header.modifier, std::string(body), header.tag};
}

void ClusterLink::send(const cms::Message& message) {
  const cms::Header header{message.tag, message.code, message.modifier,
                           static_cast<std::uint16_t>(message.body.size())};
  stream_.send(xroot::view(header.encode()), io::Payload::copy_of(message.body, buffers_));
  loop_.defer(flush_);
  if (stream_.backlog() > kMaxUnsent) close("it does not take its messages");
}

void ClusterLink::stop_receiving(std::string why) {
  if (!stream_.closed() && why_closed_.empty()) why_closed_ = std::move(why);
  changed_.notify();
}

void ClusterLink::close(std::string why) {
  stop_receiving(std::move(why));
  stream_.close();
}

io::Task<std::string> ClusterLink::finish(std::string why) {
  io::Timer timeout([&] { close(why); });
  loop_.arm(timeout, std::chrono::seconds(1));
  while (!stream_.closed() && stream_.backlog() > 0) co_await changed_.wait();
  close(why);
  while (!stream_.idle()) co_await changed_.wait();
  co_return why;
}

std::string ClusterLink::reason() const {
  if (!why_closed_.empty()) return why_closed_;
  return stream_.error() != 0 ? std::generic_category().message(stream_.error())
                              : "it closed the connection";
}

}  // namespace nrs::server
