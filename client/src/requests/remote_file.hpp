// Opening a file on one server, and the replies that other requests share with that.
#pragma once

#include "client/src/connection/connection_pool.hpp"
#include "client/src/connection/url.hpp"

namespace nrs::client {

struct Redirect {
  ServerAddress server;
  std::string query;  ///< to add to the path there

  static Result<Redirect> decode(std::string_view body, const ServerAddress& from);
};

/// The servers that a redirector is asked not to name.
class TriedServers {
 public:
  /// Without a failure, the client has that server and wants another.
  void add(const ServerAddress& server, const std::optional<Error>& failure);
  [[nodiscard]] std::string added_to(std::string path) const;

 private:
  std::string hosts_;
  std::string reasons_;
  std::string addresses_;  // for our own redirector, which can tell ports apart
};

/// A file that is open on one server. Destroying it closes it there.
struct RemoteFile : io::NonMovable {
  /// From the reply to an open.
  static Result<std::unique_ptr<RemoteFile>> decode(std::shared_ptr<Connection> connection,
                                                    std::string_view body);
  ~RemoteFile();

  /// Brings `stat` up to date. Gives whether the file has been written since the last time.
  io::Task<Result<bool>> refresh();

  std::shared_ptr<Connection> connection;
  Connection::Limits limits;
  xroot::FileHandle handle = 0;
  Stat stat;
  std::string stat_text;
  /// What nrsd has last said; see xroot::kVersionQuery.
  std::string version;
  bool checks_pages = false;
  /// An upload that would appear if it were simply closed.
  bool is_unfinished = false;
  bool is_closed = false;
};

/// One or the other.
struct OpenResult {
  std::unique_ptr<RemoteFile> file{};
  std::optional<Redirect> redirect{};
};

/// `sources_so_far` is set when the file has a source and another is sought. It counts those that
/// `server` has named.
io::Task<Result<OpenResult>> open_remote(ConnectionPool& connections, ServerAddress server,
                                         std::string path,
                                         std::optional<std::size_t> sources_so_far = {});

Result<Stat> decode_stat(std::string_view text);

/// One error that says what each of `sources` did. It keeps their code if they agree on one.
Error combine_failures(const std::vector<SourceReport>& sources);

}  // namespace nrs::client
