#include "client/src/read/xroot_piece_read.hpp"

#include <cassert>

namespace nrs::client {

XrootPieceRead::XrootPieceRead(const Task& task, const RemoteFile& file)
    : PieceRead(task), connection_(file.connection) {
  std::size_t room = 0;  // for elements, in the last part
  for (const auto& [offset, into] : targets()) {
    // A part of one extent is a plain read, which has no limit. Vector reads have no CRCs.
    const bool goes_alone = file.checks_pages || into.size() > file.limits.element_size;
    if (room == 0 || goes_alone) {
      parts_.emplace_back(*this).reset(/*discards=*/false, file.checks_pages);
      room = goes_alone ? 1 : file.limits.elements;
    }
    parts_.back().expect(file.handle, offset, into);
    --room;
  }
}

void XrootPieceRead::send() {
  assert(unanswered_ == 0 && !parts_.empty());
  unanswered_ = parts_.size();
  for (Part& part : parts_) {
    connection_->call(part.request(), part,
                      [alive = shared_from_this(), &part](const Result<ReplyEnd>& answer) {
                        part.owner.on_answer(part, answer);
                      });
  }
}

void XrootPieceRead::on_answer(const Part& part, const Result<ReplyEnd>& answer) {
  if (const Result<> outcome = part.outcome(answer); !outcome && !first_failure_) {
    first_failure_ = outcome.error();
    if (answer && answer->redirect) {
      if (auto target = Redirect::decode(*answer->redirect, connection_->server())) {
        redirect_ = std::move(*target);
      }
    }
  }
  assert(unanswered_ > 0);
  if (--unanswered_ == 0) report_end(std::move(first_failure_));
}

bool XrootPieceRead::stop_writing(const std::function<void()>& on_released) {
  bool is_writing = false;
  for (Part& part : parts_) {
    part.discard_the_rest();
    is_writing |= connection_->reclaim(part, on_released);
  }
  return is_writing;
}

}  // namespace nrs::client
