#pragma once

#include <string>
#include <string_view>

#include "io/src/task.hpp"
#include "io/src/xroot/requests.hpp"
#include "server/src/context.hpp"
#include "server/src/replies.hpp"

namespace nrs::server {

/// The requests of one connection that are about names and files rather than data. Each runs as a
/// coroutine, which leaves the loop for anything that could block.
class Commands : io::Pinned {
 public:
  /// `on_change` is deferred when there is a reply to flush.
  Commands(Context& context, const Identity& client, FileTable& files, Replies& replies,
           io::Job& on_change);

  io::Detached start(xroot::RequestHeader header, std::string payload);

  /// Call when the stream has sent something or closed.
  void resume_listings() { stream_changed_.notify(); }

  [[nodiscard]] bool full() const { return running_ >= kMaxCommands; }
  [[nodiscard]] bool idle() const { return running_ == 0; }

 private:
  using Reply = Result<std::string>;

  io::Task<Reply> run(const xroot::RequestHeader& header, std::string_view payload);
  io::Task<Reply> open(xroot::OpenOptions options, std::string_view payload);
  io::Task<Reply> stat(const xroot::Parameters& parameters, std::string_view payload);
  io::Task<Reply> statx(std::string_view paths);
  io::Task<Reply> list(xroot::StreamId id, bool with_stats, std::string_view payload);
  io::Task<Reply> locate(std::string_view payload);
  io::Task<Reply> query(const xroot::Parameters& parameters, std::string_view keys);

  [[nodiscard]] Result<xroot::Stat> stat_path(std::string_view text) const;
  [[nodiscard]] Result<std::shared_ptr<OpenFile>> open_path(std::string_view text,
                                                            const Rulebook& rulebook) const;

  template <class Work>
  auto off_loop(Work work) {
    return context_.shared.blocking.run(context_.loop, std::move(work));
  }

  Context& context_;
  const Identity& client_;
  FileTable& files_;
  Replies& replies_;
  io::Job& on_change_;
  io::Signal stream_changed_;
  std::size_t running_ = 0;
};

}  // namespace nrs::server
