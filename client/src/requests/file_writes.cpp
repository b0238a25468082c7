#include "client/src/requests/file_writes.hpp"

#include "io/src/fail.hpp"
#include "io/src/xroot/changes.hpp"

namespace nrs::client {

io::Task<Result<std::shared_ptr<RemoteFile>>> open_for_writing(ConnectionPool& connections,
                                                               std::vector<Location> locations,
                                                               RequestFactory request) {
  const xroot::Request open = request(locations.front().path);
  const ServerAddress& server = locations.front().server;
  const auto answered = co_await ask_following_redirects(connections, server, open);
  if (!answered) co_return fail_in(server.to_string(), answered.error());
  auto file = RemoteFile::decode(answered->connection, answered->body);
  if (!file) co_return fail(file.error());
  (*file)->limits = co_await answered->connection->limits();
  co_return std::move(*file);
}

void send_to_file(const RemoteFile& file, xroot::Request request, Callback<void> done) {
  const auto ignored = std::make_shared<TextReceiver>(Connection::kMaxReply);
  file.connection->call(
      std::move(request), *ignored,
      [ignored, done, server = file.connection->server()](const Result<ReplyEnd>& answer) {
        if (!answer) {
          done(fail_in(server.to_string(), answer.error()));
        } else if (answer->redirect) {
          done(fail(std::errc::io_error, "{}: it has redirected a write", server.to_string()));
        } else {
          done({});
        }
      });
}

void write(const RemoteFile& file, std::uint64_t offset, std::string_view bytes,
           Callback<void> done) {
  constexpr std::size_t kMaxWrite = 1 << 20;
  struct SplitWrite {
    std::size_t left;
    Callback<void> done;
    Result<> outcome{};
  };
  const std::size_t count = std::max<std::size_t>((bytes.size() + kMaxWrite - 1) / kMaxWrite, 1);
  const auto whole = std::make_shared<SplitWrite>(count, std::move(done));
  for (std::size_t at = 0; at < count * kMaxWrite; at += kMaxWrite) {
    send_to_file(file, xroot::write_request(file.handle, offset + at, bytes.substr(at, kMaxWrite)),
                 [whole](const Result<>& result) {
                   if (whole->outcome) whole->outcome = result;
                   if (--whole->left == 0) whole->done(whole->outcome);
                 });
  }
}

}  // namespace nrs::client
