#pragma once

#include "server/src/files/file_session.hpp"
#include "server/src/xroot/handle_table.hpp"
#include "server/src/xroot/xroot_file_frontend.hpp"

namespace nrs::server {

/// The requests of one session that are about names and files rather than data. Each runs as a
/// coroutine that decodes it, calls the file service, and encodes the result.
class CommandHandler : io::NonMovable {
 public:
  /// `on_change` is deferred when there is a reply to flush.
  CommandHandler(XrootFileFrontend& frontend, HandleTable& handles, FileSession& files,
                 const io::Stream& stream, ResponseWriter& responses, io::DeferredCall& on_change)
      : frontend_(frontend),
        handles_(handles),
        files_(files),
        stream_(stream),
        responses_(responses),
        on_change_(on_change) {}

  io::Detached start(Caller caller, xroot::RequestHeader header, std::string payload);
  /// Call when the stream has sent something or closed.
  void resume_listings() { stream_changed_.notify(); }

  /// Nothing may overtake a truncation, or the end of an earlier session.
  [[nodiscard]] bool full() const { return running_ >= kMaxCommands || has_barrier_; }
  [[nodiscard]] bool idle() const { return running_ == 0; }

 private:
  using Reply = Result<std::string>;

  io::Task<Reply> run(const Caller& caller, const xroot::RequestHeader& header,
                      std::string_view payload);
  io::Task<Reply> run_on_path(const Caller& caller, const xroot::RequestHeader& header,
                              std::string_view payload);
  io::Task<Reply> run_on_file(const Caller& caller, const xroot::RequestHeader& header,
                              xroot::FileHandle handle, std::string_view payload);
  io::Task<Reply> open(const Caller& caller, const RequestTarget& target,
                       xroot::OpenOptions options);
  io::Task<Reply> list(const Caller& caller, const RequestTarget& target,
                       const xroot::RequestHeader& header);
  io::Task<Reply> rename(const Caller& caller, const xroot::Parameters& parameters,
                         std::string_view payload);
  io::Task<Reply> attributes(const Caller& caller, const xroot::Parameters& parameters,
                             std::string_view payload);
  io::Task<Reply> prepare(const Caller& caller, xroot::PrepareOptions options,
                          std::string_view paths);
  io::Task<Reply> end_session(xroot::SessionId id);

  // query_commands.cpp
  io::Task<Reply> query(const Caller& caller, const xroot::Parameters& parameters,
                        std::string_view payload);
  io::Task<Reply> describe_path(const Caller& caller, const RequestTarget& target);
  io::Task<Reply> describe_space(const Caller& caller, const RequestTarget& target, bool as_stat);
  io::Task<Reply> version(const OpenFile& file, std::string_view question);
  io::Task<Reply> statx(const Caller& caller, std::string_view paths);
  io::Task<Reply> locate(const Caller& caller, std::string_view payload);

  XrootFileFrontend& frontend_;
  FileService& service_ = frontend_.files;
  io::Loop& loop_ = frontend_.connections.loop;
  HandleTable& handles_;
  FileSession& files_;
  const io::Stream& stream_;
  ResponseWriter& responses_;
  io::DeferredCall& on_change_;
  io::AsyncCondition stream_changed_{loop_};
  std::size_t running_ = 0;
  std::size_t opening_ = 0;
  bool has_barrier_ = false;
};

}  // namespace nrs::server
