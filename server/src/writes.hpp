#pragma once

#include <list>

#include "io/src/file_write.hpp"
#include "io/src/task.hpp"
#include "server/src/context.hpp"
#include "server/src/replies.hpp"
#include "server/src/write_behind.hpp"

namespace nrs::server {

/// The writes, page writes and vector writes of one connection.
///
/// Their data is received in parts, only as fast as the connection's credit allows. A part goes to
/// the page cache as soon as WriteBehind has room for it; where there is no page cache, it waits
/// for its turn at the device. One that overlaps an earlier part waits for that first.
class Writes : io::Pinned {
 public:
  /// `on_change` is deferred when there is a reply to flush, or room for more data.
  Writes(Context& context, const FileTable& files, Trace& trace, Replies& replies,
         io::Job& on_change);

  /// The data of `ranges` follows in the input, and is taken even if the request is refused.
  void begin(xroot::StreamId id, std::span<const xroot::Element> ranges, bool then_sync);
  /// The length of `range` counts the CRCs. A page that fails its own is not written.
  void begin_pages(xroot::StreamId id, xroot::Element range);
  [[nodiscard]] bool expects_data() const { return receiving_ != nullptr; }
  /// Where the next data goes. Empty while there is no room.
  std::span<char> window();
  void commit(std::size_t count);

  /// Waits for all the writes to `file` that have been received.
  io::Task<bool> settle(const OpenFile& file);
  /// See WriteBehind::sync().
  io::Task<Result<>> sync(std::shared_ptr<OpenFile> file, std::function<Result<>()> work) {
    context_.rulebook->refresh(file->service);
    return behind_.sync(std::move(file), std::move(work));
  }

  /// With a plain sync as the work.
  io::Task<Result<>> sync(const std::shared_ptr<OpenFile>& file) {
    return sync(file, [&open = *file] {
      if (open.draft->upload) return without_exceptions([&] { return open.draft->upload->sync(); });
      return Editor::sync(open.file, *open.draft, open.path);
    });
  }
  /// The client understands an answer that is announced first and sent later.
  void allow_early_replies() { may_reply_early_ = true; }
  void on_reconfigured();

  /// No more data will come. What the device has not begun is dropped, so that it cannot land on
  /// what the client writes when it comes back.
  void abandon();
  [[nodiscard]] bool full() const { return requests_.size() >= kMaxWrites; }
  /// Whether nothing is left but a request that waits for data.
  [[nodiscard]] bool all_answered() const;
  [[nodiscard]] std::uint64_t bytes_written() const { return bytes_written_; }
  [[nodiscard]] bool idle() const { return requests_.empty() && behind_.idle(); }

 private:
  struct Range {
    std::shared_ptr<OpenFile> file;
    std::uint64_t offset = 0;
    std::size_t length = 0;
  };

  struct Write {
    xroot::StreamId id = 0;
    bool then_sync = false;
    std::vector<Range> ranges{};
    std::size_t next_range = 0;
    std::size_t parts = 0;  // received, and not yet written
    std::optional<Error> failure{};
    std::optional<std::int64_t> pages_from{};
    std::vector<xroot::Page> bad_pages{};
    std::vector<Trace::Extent> traced{};
    Trace::Times times{};
    bool has_parts = false;
    bool has_seen_tick = false;
    bool announced = false;
  };

  struct Part : LoopRequest {
    Part(Writes& owner, Write& its_write, std::shared_ptr<OpenFile> its_file,
         io::Buffer its_buffer);

    Write& write;
    std::shared_ptr<OpenFile> file;
    io::Buffer buffer;
    std::uint64_t number = 0;
    std::size_t filled = 0;
    xroot::PageDecoder pages;
    std::size_t overlapped = 0;  // earlier parts that it waits for
    bool is_first = false;       // of its request
    bool needs_room = false;     // in the page cache
    io::FileWrite writer;
    io::Timer throttled;
    Throttles booked_at;
  };

  [[nodiscard]] Result<std::shared_ptr<OpenFile>> file_for(const xroot::Element& range) const;
  void skip_empty_ranges();
  io::Detached write_to_store(Part& part);
  Part& begin_part(std::uint64_t offset, std::size_t length);
  void drop_part();
  void keep_good_pages();
  void on_received(Part& part);
  void submit(Part& part);
  static void cancel_booking(Part& part);
  void on_allowed(Part& part);
  void use_room();
  void start(Part& part);
  void on_written(Part& part, int error);
  void remove_written();
  void on_tick();
  void finish_if_done(Write& write);
  io::Detached answer(Write& write);

  Context& context_;
  const FileTable& files_;
  Trace& trace_;
  Replies& replies_;
  io::Job& on_change_;

  std::list<Write> requests_;
  Write* receiving_ = nullptr;
  std::list<Part> filling_;  // one, or two while a part is divided
  std::list<Part> parts_;    // received, in order
  std::list<Part> written_;  // until their callbacks have returned
  std::size_t claimed_ = 0;
  std::uint64_t parts_received_ = 0;
  std::uint64_t bytes_written_ = 0;
  bool may_reply_early_ = false;
  io::Timer tick_{[this] { on_tick(); }};
  io::Signal progressed_;
  io::Job tidy_{[this] { remove_written(); }};
  io::Job on_room_{[this] { use_room(); }};
  WriteBehind behind_{context_.loop, context_.shared.cache_policy, on_room_};
};

}  // namespace nrs::server
