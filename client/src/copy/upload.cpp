#include "client/src/copy/upload.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cassert>
#include <deque>
#include <filesystem>
#include <future>

#include "io/src/checksum.hpp"
#include "io/src/non_movable.hpp"
#include "io/src/text.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::client {
namespace {

constexpr std::size_t kUploadBlock = 2 << 20;
constexpr std::size_t kBlocksInFlight = 8;

FileCopy upload_of(const std::string& path, const std::string& folder, const std::string& name) {
  FileCopy item{{}, url_below(folder, name), {}, path};
  if (name.find_first_of("?\n") != std::string::npos) {
    item.failure = {std::errc::invalid_argument, "xroot cannot carry a '?' or a newline in a name"};
  }
  return item;
}

// Links to directories are not followed.
bool is_walked(const std::filesystem::directory_entry& entry, const std::filesystem::path& top) {
  std::error_code ignored;
  return entry.is_directory(ignored) && (entry.path() == top || !entry.is_symlink(ignored));
}

// A directory that has files is made by their uploads.
Result<> add_tree(const Client& client, const std::filesystem::path& top, const std::string& folder,
                  std::vector<FileCopy>& items) {
  namespace fs = std::filesystem;
  const fs::path name = fs::weakly_canonical(top).filename();
  std::vector<fs::directory_entry> entries{fs::directory_entry(top)};
  std::error_code error;
  for (std::size_t next = 0; next < entries.size(); ++next) {
    if (!is_walked(entries[next], top)) continue;
    const fs::path path = entries[next];
    for (fs::directory_iterator each(path, error), end; !error && each != end;
         each.increment(error)) {
      if (entries.size() == kMaxEntries) return too_many_entries();
      entries.push_back(*each);
    }
    if (error) {
      items.push_back({{}, folder, fail_errno("cannot list it", error.value()).value(), path});
    }
  }
  std::ranges::sort(entries, {}, &fs::directory_entry::path);
  for (const fs::directory_entry& entry : entries) {
    FileCopy item = upload_of(entry.path(), folder,
                              (name / entry.path().lexically_relative(top)).lexically_normal());
    if (is_walked(entry, top)) {
      if (!fs::is_empty(entry.path(), error)) continue;
      const Result<> made =
          item.failure ? fail(*item.failure) : client.make_directory(item.to, true);
      if (made) continue;
      item.failure = made.error();
    } else if (!entry.is_regular_file(error)) {
      item.failure = {std::errc::not_supported, "not a regular file"};
    }
    items.push_back(std::move(item));
  }
  return {};
}

// So that the server can choose a place with room.
std::string with_size(const std::string& url, int fd) {
  struct stat about{};
  return fstat(fd, &about) == 0 && S_ISREG(about.st_mode)
             ? io::with_query(url, fmt::format("oss.asize={}", about.st_size))
             : url;
}

// The same for all pipes and devices, whose times change as they are read.
auto version_of(int fd) {
  struct stat about{};
  if (fstat(fd, &about) != 0 || !S_ISREG(about.st_mode)) about = {};
  return std::tuple(about.st_size, about.st_mtim.tv_sec, about.st_mtim.tv_nsec);
}

// A pipe gives a little at a time.
Result<std::size_t> read_block(int fd, std::span<char> block, const std::string& path) {
  std::size_t size = 0;
  while (size < block.size()) {
    const ssize_t count = read(fd, block.data() + size, block.size() - size);
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return fail_errno(path);
    size += static_cast<std::size_t>(std::max<ssize_t>(count, 0));
  }
  return size;
}

/// Writes blocks in order, several at once.
class BlockWriter : io::NonMovable {
 public:
  BlockWriter(const Upload& file, const std::function<void(std::uint64_t)>& on_progress)
      : file_(file), on_progress_(on_progress) {}

  // The blocks belong to the client until their writes end.
  ~BlockWriter() { std::ignore = finish(); }

  Result<std::span<char>> next_block() {
    std::unique_ptr<Bytes> bytes;
    if (blocks_.size() == kBlocksInFlight) {
      bytes = std::move(blocks_.front().bytes);
      if (const Result<> written = wait_for_oldest(); !written) return fail(written.error());
    }
    spare_ = bytes ? std::move(bytes) : std::make_unique_for_overwrite<Bytes>();
    return *spare_;
  }

  /// Sends the start of the block that next_block() gave.
  void send(std::size_t size) {
    assert(spare_ && blocks_.size() < kBlocksInFlight);
    const auto promise = std::make_shared<std::promise<Result<>>>();
    const Block& block =
        blocks_.emplace_back(std::move(spare_), sent_ + size, promise->get_future());
    file_.write(sent_, std::as_bytes(std::span(*block.bytes).first(size)),
                [promise](Result<> result) { promise->set_value(std::move(result)); });
    sent_ += size;
  }

  Result<std::uint64_t> finish() {
    Result<> outcome;
    while (!blocks_.empty()) {
      Result<> written = wait_for_oldest();
      if (outcome) outcome = std::move(written);
    }
    return outcome.map([this] { return sent_; });
  }

 private:
  using Bytes = std::array<char, kUploadBlock>;

  struct Block {
    std::unique_ptr<Bytes> bytes;
    std::uint64_t end;
    std::future<Result<>> outcome;
  };

  Result<> wait_for_oldest() {
    Result<> written = blocks_.front().outcome.get();
    if (written) on_progress_(blocks_.front().end);
    blocks_.pop_front();
    return written;
  }

  const Upload& file_;
  const std::function<void(std::uint64_t)>& on_progress_;
  std::deque<Block> blocks_;
  std::unique_ptr<Bytes> spare_;
  std::uint64_t sent_ = 0;
};

}  // namespace

Result<std::vector<FileCopy>> plan_upload(const Client& client, const CopyRequest& options) {
  namespace fs = std::filesystem;
  const std::string& url = options.destination;
  std::error_code ignored;
  const auto is_tree = [&](const std::string& path) {
    return options.recursive && fs::is_directory(path, ignored);
  };
  const bool is_folder = options.sources.size() > 1 || io::without_query(url).ends_with('/') ||
                         is_tree(options.sources[0]) ||
                         client.stat(url).value_or(Stat()).kind == Stat::Kind::kDirectory;
  if (!is_folder) return std::vector<FileCopy>{{{}, url, {}, options.sources[0]}};

  std::vector<FileCopy> items;
  for (const std::string& path : options.sources) {
    if (path == "-") {
      return fail(std::errc::is_a_directory, "standard input needs the name of a file");
    }
    if (!is_tree(path)) {
      items.push_back(upload_of(path, url, fs::path(path).filename()));
    } else if (const Result<> added = add_tree(client, path, url, items); !added) {
      return fail(added.error());
    }
  }
  fail_duplicate_destinations(items);
  return items;
}

Result<std::uint64_t> upload(const Client& client, const FileCopy& item, const CopyRequest& options,
                             const std::function<void(std::uint64_t)>& on_progress) {
  const std::string& path = item.local_source;
  const io::UniqueFd input(path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                       : open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (!input) return fail_errno(path);
  if (std::error_code ignored; path != "-" && std::filesystem::is_directory(path, ignored)) {
    return fail(std::errc::is_a_directory, "{} is a directory{}", path, options.recursive_hint);
  }
  const auto version = version_of(input.get());
  const auto file = client.upload(with_size(item.to, input.get()), options.force);
  if (!file && file.error().code == std::errc::file_exists && !options.force) {
    return fail(file.error().code, "{}{}", file.error().message, options.force_hint);
  }
  if (!file) return fail(file.error());
  Result<io::Checksum> checksum = io::Checksum::create(options.checksum);

  BlockWriter writer(*file, on_progress);
  for (;;) {
    const auto block = writer.next_block();
    const auto size = block ? read_block(input.get(), *block, path) : fail(block.error());
    if (!size) return fail(size.error());
    if (*size == 0) break;
    if (checksum) checksum->add({block->data(), *size});
    writer.send(*size);
  }
  if (version_of(input.get()) != version) {
    return fail(std::errc::io_error, "{} has changed while it was copied",
                path == "-" ? "standard input" : path);
  }
  const Result<std::uint64_t> size = writer.finish();
  Result<> stored = size ? file->close() : fail(size.error());
  if (stored && checksum) {
    stored = compare_checksums(client, item.to, options.checksum, checksum->finish());
  }
  return stored.map([&] { return *size; });
}

Result<> compare_checksums(const Client& client, const std::string& url, const std::string& type,
                           const std::string& ours) {
  const auto theirs = client.checksum(url, type);
  if (!theirs) return fail_in("checksum", theirs.error());
  if (*theirs == ours) return {};
  return fail(std::errc::io_error, "the {} checksums differ: {} here and {} at the server", type,
              ours, *theirs);
}

}  // namespace nrs::client
