#pragma once

#include <list>

#include "client/src/read/piece_read.hpp"

namespace nrs::client {

/// In as many requests as the server's limits call for. It keeps itself alive until it has ended.
class XrootPieceRead final : public PieceRead {
 public:
  XrootPieceRead(const Task& task, const RemoteFile& file);

  [[nodiscard]] std::optional<Redirect> redirect() const override { return redirect_; }

 private:
  struct Part final : DataReceiver {
    explicit Part(XrootPieceRead& whole) : owner(whole) {}
    void deferred() override { owner.report_deferred(); }
    XrootPieceRead& owner;
  };

  void send() override;
  bool stop_writing(const std::function<void()>& on_released) override;
  void on_answer(const Part& part, const Result<ReplyEnd>& answer);

  std::shared_ptr<Connection> connection_;
  std::list<Part> parts_;
  std::size_t unanswered_ = 0;
  std::optional<Error> first_failure_;
  std::optional<Redirect> redirect_;
};

}  // namespace nrs::client
