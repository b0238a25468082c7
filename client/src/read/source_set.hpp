#pragma once

#include <atomic>
#include <cassert>
#include <mutex>

#include "client/src/logic/balancer.hpp"
#include "client/src/read/piece_read.hpp"

namespace nrs::client {

class HttpFile;
class VersionGuard;

/// The servers of one file. It opens the file where the Balancer says, checks that the copies
/// agree, and keeps the record of what each server did. Other threads may call only size() and
/// reports().
class SourceSet : public std::enable_shared_from_this<SourceSet>, io::NonMovable {
 public:
  /// Those listed and those that redirectors name.
  static constexpr std::size_t kMaxServers = 64;

  /// `on_change` runs whenever the balancer has been told something.
  SourceSet(ConnectionPool& connections, Balancer& balancer, const std::vector<Location>& listed,
            std::optional<std::uint64_t> size, std::function<void()> on_change);

  void open(SourceId id);
  /// A read has failed there, and the balancer has disabled it.
  void drop(SourceId source, const Error& why, const std::optional<Redirect>& redirect);
  static FailureKind kind_of_failed_read(const Error& why, const std::optional<Redirect>& redirect);
  /// It has sent a piece that fails its hash.
  void note_corrupt(SourceId source, const Error& why);

  /// The source has the file open.
  [[nodiscard]] std::shared_ptr<PieceRead> make_read(SourceId source,
                                                     const PieceRead::Task& task) const;
  [[nodiscard]] bool has_opened() const { return first_.has_value(); }
  /// Once that holds.
  [[nodiscard]] std::uint64_t size() const { return size_; }
  /// See File::refresh(). The caller keeps this alive meanwhile.
  io::Task<Result<bool>> refresh();
  /// Set if two listed copies differ, and nothing says which is right.
  [[nodiscard]] const std::optional<Error>& conflict() const { return conflict_; }
  /// Whether that is because one has changed after it gave some of its bytes.
  [[nodiscard]] bool is_outdated() const;
  /// Whether a listed server has yet to answer, and has not been silent for `time` already.
  [[nodiscard]] bool expects_answer(io::Clock::duration time) const;

  /// Tells the balancer what the servers have said of themselves.
  void update_conditions();
  /// Brings reports() up to date with the balancer.
  void publish();
  [[nodiscard]] std::vector<SourceReport> reports() const;
  /// One error that says what each server did.
  [[nodiscard]] Error combined_error() const;

 private:
  struct Source {
    ServerAddress endpoint;
    std::string path;   // as listed, for this server or for the redirector that led here
    std::string query;  // from that redirector
    bool has_answered = false;
    std::shared_ptr<RemoteFile> file{};
    std::optional<SourceId> referrer{};
    std::shared_ptr<HttpFile> http_file{};
    std::shared_ptr<VersionGuard> version{};  // for HTTP
    bool is_corrupt = false;

    [[nodiscard]] bool is_open() const { return file || http_file; }
  };

  struct Record {
    SourceReport report;
    bool is_redirector = false;
  };

  static io::Detached run_open(std::weak_ptr<SourceSet> weak, SourceId id, int redirects);
  static io::Detached run_http_open(std::weak_ptr<SourceSet> weak, SourceId id);
  SourceId add(const ServerAddress& endpoint, const std::string& path);
  std::optional<SourceId> find_or_add(const ServerAddress& endpoint, const std::string& path);
  [[nodiscard]] std::string path_for(SourceId id) const;
  [[nodiscard]] std::optional<std::size_t> sources_through(SourceId id) const;
  [[nodiscard]] FailureKind kind_at(SourceId id, const Error& error) const;
  static io::Task<Result<bool>> refresh_one(std::weak_ptr<SourceSet> weak, SourceId id);
  static io::Task<Result<bool>> refresh_over_http(std::weak_ptr<SourceSet> weak, SourceId id);
  [[nodiscard]] bool is_worth_refreshing(SourceId id) const;
  bool accept(SourceId id, const Stat& stat);
  void describe(SourceId id);
  [[nodiscard]] std::string_view condition_of(SourceId id) const;
  void on_redirect(SourceId id, const Redirect& redirect, int redirects);
  void on_failure(SourceId id, const Error& why, FailureKind kind);
  [[nodiscard]] std::optional<Error> difference(SourceId id, const Stat& stat) const;
  void note_failure(SourceId id, const Error& why, bool is_final);

  ConnectionPool& connections_;
  Balancer& balancer_;
  std::function<void()> on_change_;
  std::vector<Source> sources_;  // by id
  std::size_t listed_;
  std::optional<std::uint64_t> stated_size_;
  std::atomic<std::uint64_t> size_ = 0;
  std::optional<SourceId> first_;  // the server that size_ is from
  std::optional<Error> conflict_;
  bool has_changed_ = false;  // since the last refresh, at a source that is no longer open

  mutable std::mutex records_mutex_;  // only the loop writes, so it reads without the lock
  std::vector<Record> records_;
};

}  // namespace nrs::client
