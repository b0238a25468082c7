#include "tools/load/file_selector.hpp"

#include <numeric>

namespace nrs::load {

void FileSelector::begin_pass() {
  const bool is_sequential = job_->file_service == Job::FileService::kSequential;
  unopened_ = std::min<std::size_t>(files_, is_sequential ? 1 : job_->openfiles);
  open_.resize(serves_each_once() ? unopened_ : files_);
  std::iota(open_.begin(), open_.end(), 0);
  following_ = requests_left_ = 0;
}

std::size_t FileSelector::next(io::Random& random) {
  // fio applies a law to this many places for each file, which makes it steeper.
  constexpr std::size_t kPlaces = 1024;
  if (requests_left_ == 0) {
    current_ = job_->file_service == Job::FileService::kRandom
                   ? job_->file_distribution.draw(open_.size() * kPlaces, 1, random) / kPlaces
                   : following_ % open_.size();
    following_ = current_ + 1;
    requests_left_ = job_->file_service_count;
  }
  --requests_left_;
  return open_[current_];
}

void FileSelector::finish_file() {
  requests_left_ = 0;
  if (!serves_each_once()) return;
  open_.erase(open_.begin() + static_cast<std::ptrdiff_t>(current_));
  if (unopened_ < files_) open_.push_back(unopened_++);
  following_ = current_;
}

}  // namespace nrs::load
