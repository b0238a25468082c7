// Requests that name a path. Each follows redirects to the server that can answer.
#pragma once

#include "client/src/connections.hpp"
#include "client/src/url.hpp"

namespace nrs::client {

/// A file that is open on one server. Destroying it closes it there.
class RemoteFile {
 public:
  RemoteFile(std::shared_ptr<Connection> connection, xroot::FileHandle handle, std::uint64_t size)
      : connection_(std::move(connection)), handle_(handle), size_(size) {}
  RemoteFile(RemoteFile&& other) noexcept = default;
  RemoteFile& operator=(RemoteFile&&) = delete;
  ~RemoteFile();

  [[nodiscard]] Connection& connection() const { return *connection_; }
  [[nodiscard]] xroot::FileHandle handle() const { return handle_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }

 private:
  std::shared_ptr<Connection> connection_;
  xroot::FileHandle handle_;
  std::uint64_t size_;
};

io::Task<Result<RemoteFile>> open_remote(Connections& connections, io::Endpoint server,
                                         std::string path);
io::Task<Result<Stat>> stat_remote(Connections& connections, io::Endpoint server, std::string path);
io::Task<Result<std::vector<Entry>>> list_remote(Connections& connections, io::Endpoint server,
                                                 std::string path);

/// One error that says what each of `sources` did. It keeps their code if they agree on one.
Error combine_failures(const std::vector<SourceReport>& sources);

}  // namespace nrs::client
