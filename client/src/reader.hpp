#pragma once

#include <mutex>
#include <unordered_map>

#include "client/src/balancer.hpp"
#include "client/src/operations.hpp"

namespace nrs::client {

/// A file that is open on several servers: it carries out the Balancer's decisions. Other threads
/// may call only size() and reports().
class Reader : public std::enable_shared_from_this<Reader>, io::Pinned {
 public:
  static io::Task<Result<std::shared_ptr<Reader>>> open(Connections& connections, Url url);
  Reader(io::Loop& loop, const Url& url);

  /// The ranges must lie within the file.
  void read(std::vector<Range> ranges, Callback<void> done);

  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] std::vector<SourceReport> reports() const;

 private:
  struct Read {
    std::vector<Range> ranges;
    Callback<void> done;
  };
  struct Attempt;

  static io::Detached open_source(std::weak_ptr<Reader> reader, Connections& connections,
                                  SourceId source, io::Endpoint server, std::string path);
  void on_opened(SourceId source, Result<RemoteFile> file);

  void advance();
  void start(Balancer::Assignment assignment);
  void on_answer(Attempt& attempt, const Result<Answer>& answer);
  void record_failure(SourceId source, const Error& error);

  std::vector<std::optional<RemoteFile>> files_;
  std::size_t still_opening_;
  io::Signal opened_;
  std::optional<SourceId> first_;  // the source that size_ is from
  std::uint64_t size_ = 0;
  std::optional<Error> mismatch_;

  Balancer balancer_;
  std::unordered_map<ReadId, Read> reads_;
  ReadId next_read_ = 0;
  bool advancing_ = false;

  mutable std::mutex reports_mutex_;
  std::vector<SourceReport> reports_;
};

}  // namespace nrs::client
