#include "server/src/hints.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::seconds kHintLifetime{10};
constexpr std::chrono::milliseconds kBusyPollInterval{5};
constexpr std::uint32_t kHintPiece = 256 << 10;

}  // namespace

void Hints::add(std::string_view elements) {
  using xroot::Element;
  for (; elements.size() >= Element::kSize && waiting_.size() < kMaxHints;
       elements.remove_prefix(Element::kSize)) {
    const Element range = Element::decode(elements.data());
    const std::shared_ptr<OpenFile> file = files_.find(range.handle).value_or(nullptr);
    if (!file || !file->is_readable || file->file.cache() != io::File::Cache::kPages ||
        range.offset < 0 || range.length <= 0) {
      continue;
    }
    const auto offset = static_cast<std::uint64_t>(range.offset);
    waiting_.push_back(
        {file, offset,
         std::min(offset + static_cast<std::uint64_t>(range.length), file->file.size()),
         io::Clock::now() + kHintLifetime});
  }
  if (!is_working_ && !waiting_.empty()) work();
}

io::Detached Hints::work() {
  is_working_ = true;
  PieceReader reader(context_);
  for (unsigned skipped = 1; !waiting_.empty(); ++skipped) {
    Hint& hint = waiting_.front();
    const std::shared_ptr<OpenFile> file = hint.file;
    const auto length =
        static_cast<std::uint32_t>(std::min<std::uint64_t>(hint.end - hint.offset, kHintPiece));
    if (hint.offset >= hint.end || file->is_closed || io::Clock::now() > hint.expires) {
      waiting_.pop_front();
    } else if (file->file.residency(hint.offset, length) == io::File::Residency::kInMemory) {
      hint.offset += length;
      // Asking takes a system call, and other clients need the loop too.
      if (skipped % 16 == 0) co_await io::Sleep(context_.loop, std::chrono::microseconds(1));
    } else if (!file->device.is_idle()) {
      co_await io::Sleep(context_.loop, kBusyPollInterval);
    } else {
      const std::uint64_t offset = std::exchange(hint.offset, hint.offset + length);
      std::ignore = co_await reader.read(file, offset, length);
    }
  }
  is_working_ = false;
  context_.loop.defer(on_change_);
}

}  // namespace nrs::server
