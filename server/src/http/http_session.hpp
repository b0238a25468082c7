#pragma once

#include "io/src/http/ranges.hpp"
#include "server/src/cluster/redirector_address.hpp"
#include "server/src/files/file_session.hpp"
#include "server/src/http/dav_handler.hpp"
#include "server/src/http/digest_fields.hpp"
#include "server/src/http/http_connection.hpp"
#include "server/src/http/http_translation.hpp"

namespace nrs::server {

/// One HTTP connection to a file server.
class HttpSession final : public HttpConnection, ReadSink {
 public:
  HttpSession(ConnectionSet& set, ClientHandover client, FileService& service,
              RedirectorAddress& redirector)
      : HttpConnection(set, std::move(client)), service_(service), redirector_(redirector) {}

  void on_reconfigured() override { files_.on_reconfigured(); }
  [[nodiscard]] std::optional<ClientReport> report() const override;

 private:
  /// The file of the last request, which the next is likely to want too.
  struct RecentFile {
    std::string target;
    Caller caller;
    std::shared_ptr<OpenFile> file;
    io::File::Version version;
    http::Validators validators;
    OpenFileCount counted;
  };

  io::Task<Result<>> respond(const RequestTarget& target) override;
  void advance() override {
    files_.reads.advance();
    files_.changed.notify();
  }
  bool finish_pending() override { return files_.finish_pending(); }
  void send_data(const ReadId& read, std::span<ReadData> data, bool is_last) override;
  void send_end(const ReadId& read, const Result<>& outcome) override;

  [[nodiscard]] bool is_current() const;
  void expire();
  [[nodiscard]] bool is_within_pool(const RequestTarget& target) const;
  io::Task<Result<>> respond_to_dav(const RequestTarget& target, Method method);
  io::Task<Result<>> remove(DavHandler& handler, const RequestTarget& target);
  io::Task<Result<>> get(const RequestTarget& target);
  io::Task<Result<>> add_digests(http::ResponseHead& head, const WantedDigests& wanted,
                                 bool is_whole_body);
  io::Task<Result<>> open(const RequestTarget& target);
  io::Task<Result<>> send_ranges(std::vector<http::Range> ranges, http::ResponseHead head);
  io::Task<Result<>> send_range(http::Range range);

  FileService& service_;
  RedirectorAddress& redirector_;
  FileSession files_{service_, stream_, *this, step_};
  std::optional<RecentFile> current_;
  bool is_fresh_ = false;
  bool is_responding_ = false;
  io::Timer expiry_{[this] { expire(); }};

  // The head goes with the first data, so that a read that fails at once can still be an error.
  std::optional<http::ResponseHead> head_;
  std::string part_head_;
  std::uint64_t owed_ = 0;
  std::optional<Result<>> outcome_;  // of the read
};

}  // namespace nrs::server
