#pragma once

#include "io/src/http/ranges.hpp"
#include "server/src/http/http_conversation.hpp"
#include "server/src/opening.hpp"
#include "server/src/reads.hpp"

namespace nrs::server {

/// One HTTP connection to a file server.
class HttpSession final : public HttpConversation, Transfer::Outlet {
 public:
  HttpSession(Context& context, HttpArrival arrival, OnEnded on_ended);

  void on_news() override { reads_.on_reconfigured(); }
  [[nodiscard]] std::optional<ClientReport> report() const override;

 private:
  /// The file of the last request, which the next is likely to want too.
  struct Current {
    std::string target;
    Caller caller;
    std::shared_ptr<OpenFile> file;
    io::File::Version version;
    http::Validators validators;
    Census::Entry counted;
  };

  io::Task<Result<>> respond(const Target& target) override;
  void advance() override { reads_.advance(); }
  bool wind_up() override;
  void on_data(io::Payload data, int error, bool is_last) override;

  [[nodiscard]] bool is_current() const;
  io::Task<Result<>> open(const Target& target);
  io::Task<Result<>> send_ranges(std::vector<http::Range> ranges, http::Head head);
  io::Task<Result<>> send_range(http::Range range);

  Context& context_;
  Replies replies_{stream_, context_.buffers};
  FileTable no_files_;
  Trace no_trace_{context_.traced_bytes};
  ReadAhead read_ahead_{context_, step_};
  Reads reads_{context_, no_files_, read_ahead_, no_trace_, replies_, step_};

  std::optional<Current> current_;
  bool is_fresh_ = false;
  bool is_responding_ = false;
  io::Timer expiry_{[this] { expire(); }};
  void expire();

  // The head goes with the first data, so that a read that fails at once can still be an error.
  std::optional<http::Head> head_;
  std::string part_head_;
  std::uint64_t owed_ = 0;
  std::optional<int> outcome_;  // of the read, as an errno
};

}  // namespace nrs::server
