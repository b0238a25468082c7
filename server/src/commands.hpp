#pragma once

#include <string>
#include <string_view>

#include "io/src/task.hpp"
#include "io/src/xroot/requests.hpp"
#include "server/src/opening.hpp"
#include "server/src/read_ahead.hpp"
#include "server/src/writes.hpp"

namespace nrs::server {

class Listing;

/// The requests of one connection that are about names and files rather than data. Each runs as a
/// coroutine, which leaves the loop for anything that could block.
class Commands : io::Pinned {
 public:
  /// `on_change` is deferred when there is a reply to flush.
  Commands(Context& context, FileTable& files, ReadAhead& read_ahead, Writes& writes,
           Replies& replies, io::Job& on_change);

  io::Detached start(Caller caller, xroot::RequestHeader header, std::string payload);

  /// Call when the stream has sent something or closed.
  void resume_listings() { stream_changed_.notify(); }

  /// The client understands an answer that is announced first and sent later.
  void allow_early_replies() { may_reply_early_ = true; }

  /// Nothing may overtake a truncation, or the end of an earlier session.
  [[nodiscard]] bool full() const { return running_ >= kMaxCommands || has_barrier_; }
  [[nodiscard]] bool idle() const { return running_ == 0; }

 private:
  using Reply = Result<std::string>;

  io::Task<Reply> run(const Caller& caller, const xroot::RequestHeader& header,
                      std::string_view payload);
  io::Task<Reply> open(const Caller& caller, xroot::OpenOptions options, std::string_view payload);
  io::Task<Reply> stat(const Caller& caller, const xroot::Parameters& parameters,
                       std::string_view payload);
  io::Task<Reply> statx(const Caller& caller, std::string_view paths);
  io::Task<Reply> list(const Caller& caller, const xroot::RequestHeader& header,
                       std::string_view payload);
  io::Task<Result<>> send_entries(Volume& volume, const Backend::Cursor& cursor, Listing& listing,
                                  const xroot::RequestHeader& header);
  io::Task<Reply> locate(const Caller& caller, std::string_view payload);
  io::Task<Reply> prepare(const Caller& caller, xroot::PrepareOptions options,
                          std::string_view paths);

  // queries.cpp
  io::Task<Reply> query(const Caller& caller, const xroot::Parameters& parameters,
                        std::string_view payload);
  io::Task<Reply> checksum(const Caller& caller, std::string_view payload);
  io::Task<Reply> describe_space(const Caller& caller, std::string_view path, bool as_stat);
  io::Task<Reply> describe_path(const Caller& caller, std::string_view path);
  io::Task<Reply> version(xroot::FileHandle handle, std::string_view question);
  [[nodiscard]] io::Endpoint own_address() const;

  // changing.cpp
  [[nodiscard]] Result<> check_writable() const;
  io::Task<Reply> sync(xroot::FileHandle handle);
  io::Task<Reply> close(xroot::FileHandle handle);
  io::Task<Result<>> commit(std::shared_ptr<OpenFile> file);
  io::Task<Reply> end_session(xroot::SessionId id);
  io::Task<Reply> truncate(const Caller& caller, const xroot::Parameters& parameters,
                           std::string_view path);
  io::Task<Reply> change(const Caller& caller, const xroot::RequestHeader& header,
                         std::string_view payload);
  io::Task<Reply> attributes(const Caller& caller, const xroot::Parameters& parameters,
                             std::string_view payload);

  io::Task<Result<xroot::Stat>> stat_path(const Caller& caller, std::string_view text);
  io::Task<Result<Opened>> open_path(const Caller& caller, std::string_view text,
                                     xroot::OpenOptions options, Action action);

  template <class Work>
  auto off_loop(const OpenFile& file, Work work) {
    return file.volume.run(context_.loop, std::move(work));
  }

  Context& context_;
  FileTable& files_;
  ReadAhead& read_ahead_;
  Writes& writes_;
  Replies& replies_;
  io::Job& on_change_;
  io::Signal stream_changed_;
  std::size_t running_ = 0;
  std::size_t opening_ = 0;
  bool has_barrier_ = false;
  bool may_reply_early_ = false;
};

}  // namespace nrs::server
