#pragma once

#include "client/src/http/http_file.hpp"
#include "client/src/read/piece_read.hpp"

namespace nrs::client {

/// It holds its file, and not the other way round, so closing a file cancels its requests.
class HttpPieceRead final : public PieceRead {
 public:
  HttpPieceRead(const Task& task, std::shared_ptr<HttpFile> file)
      : PieceRead(task), file_(std::move(file)) {
    read_->group = task.read;
  }
  ~HttpPieceRead() override { read_->is_abandoned = true; }

  [[nodiscard]] bool is_withdrawn() const override {
    return is_abandoned() && failure() && failure()->code == std::errc::operation_canceled;
  }

 private:
  void send() override {
    read_->done = [this, weak = weak_from_this()](const Result<>& result) {
      const auto alive = weak.lock();
      if (alive) report_end(result ? std::nullopt : std::optional(result.error()));
    };
    file_->read(read_, targets());
  }

  // The loop's own thread does the writing, so none is ever under way.
  bool stop_writing(const std::function<void()>& /*on_released*/) override {
    file_->abandon(*read_);
    return false;
  }

  std::shared_ptr<HttpFile> file_;
  std::shared_ptr<HttpRead> read_ = std::make_shared<HttpRead>();
};

}  // namespace nrs::client
