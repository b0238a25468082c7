#include "server/src/plugin/oss_wrapper.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <atomic>
#include <cstring>

#include <XrdSfs/XrdSfsAio.hh>
#include <XrdSfs/XrdSfsFlags.hh>
#include <XrdVersion.hh>

#include "server/src/plugin/oss_client.hpp"

namespace nrs::server {
namespace {

// XRootD takes a positive result of an open as the seconds that the client should wait.
constexpr int kRetrySeconds = 1;
// Fewer bytes could be equal by chance.
constexpr int kLeastSample = 16;

int refusal_for(const Error& error) {
  if (error.code == kOverLimit) return kRetrySeconds;
  log(Level::kWarning, "refusing an open: {}", error.message);
  return -static_cast<int>(error.code);
}

/// XRootD lets all readers of a path share the file that the first has opened, so the storage would
/// charge them all to that one. This makes each reader open its own, as XRootD itself does after a
/// rename. The call for that is not in its headers; without it, readers share.
class ReaderSeparator {
 public:
  explicit ReaderSeparator(XrdOss& storage) : storage_(storage) {}

  /// It also parts a path's writers, so a path that has one is left alone.
  void separate(const char* path, XrdOucEnv& env) {
    if (hide_ == nullptr || awaits_close(path, env)) return;
    const std::lock_guard lock(mutex_);
    if (!written_.contains(path) && !created_.contains(key_of(path))) hide_(path);
  }
  /// XRootD has a writer's handle from soon after this, and before add_writer().
  void note_creation(const char* path) { created_.add(key_of(path)); }
  void add_writer(const std::string& path) {
    const std::lock_guard lock(mutex_);
    written_.insert(path);
    created_.remove(key_of(path));
  }
  void remove_writer(const std::string& path) {
    const std::lock_guard lock(mutex_);
    written_.erase(written_.find(path));
  }

 private:
  static std::uint64_t key_of(std::string_view path) { return std::hash<std::string_view>()(path); }

  // After a restart, XRootD holds an interrupted persist-on-close upload for its owner. A handle
  // that was hidden would later remove the file that the owner has sent again.
  bool awaits_close(const char* path, XrdOucEnv& env) {
    struct stat about{};
    return (storage_.Features() & XRDOSS_HASPRXY) == 0 &&
           storage_.Stat(path, &about, XRDOSS_resonly, &env) == 0 &&
           (about.st_mode & XRDSFS_POSCPEND) != 0;
  }

  XrdOss& storage_;
  // XrdOfsHandle::Hide(const char*)
  void (*hide_)(const char*) =
      reinterpret_cast<void (*)(const char*)>(dlsym(RTLD_DEFAULT, "_ZN12XrdOfsHandle4HideEPKc"));
  std::mutex mutex_;
  std::multiset<std::string> written_;
  RecentFiles created_;
};

// A range that the storage would refuse is left to the storage.
bool is_valid(off_t offset, std::size_t size) {
  return offset >= 0 && offset <= INT64_MAX - (off_t{1} << 33U) && size < INT32_MAX;
}

ByteRange byte_range(off_t offset, std::size_t size) {
  return {static_cast<std::uint64_t>(offset), static_cast<std::uint32_t>(size)};
}

class OssFile final : public XrdOssWrapDF {
 public:
  OssFile(std::unique_ptr<XrdOssDF> beneath, const char* trace_id, BlockingIo& io,
          ReaderSeparator& separator, bool is_plain)
      : XrdOssWrapDF(*beneath),
        beneath_(std::move(beneath)),
        trace_id_(trace_id),
        io_(io),
        separator_(separator),
        is_plain_(is_plain) {}
  ~OssFile() override { detach(); }

  int Open(const char* path, int flags, mode_t mode, XrdOucEnv& env) override {
    // Create() has let this one in, and a retry would find the file made.
    const bool is_created = (flags & (O_CREAT | O_TRUNC)) != 0;
    auto permit = io_.admit(describe_open(trace_id_, path, env), /*may_refuse=*/!is_created);
    if (!permit) return refusal_for(permit.error());
    if ((flags & O_ACCMODE) == O_RDONLY) {
      separator_.separate(path, env);
    } else {
      separator_.add_writer(written_path_.emplace(path));
    }
    const int result = wrapDF.Open(path, flags, mode, env);
    if (result != 0) {
      detach();
      return result;
    }
    permit_ = std::move(*permit);
    file_ = &io_.attach(*permit_, is_plain_ && wrapDF.isCompressed() <= 0 ? wrapDF.getFD() : -1);
    return 0;
  }

  int Close(long long* size) override {
    const int result = wrapDF.Close(size);
    detach();
    return result;
  }

  ssize_t Read(void* buffer, off_t offset, size_t size) override {
    return read(buffer, offset, size, [&] { return wrapDF.Read(buffer, offset, size); });
  }
  ssize_t ReadRaw(void* buffer, off_t offset, size_t size) override {
    return read(buffer, offset, size, [&] { return wrapDF.ReadRaw(buffer, offset, size); });
  }
  ssize_t pgRead(void* buffer, off_t offset, size_t size, uint32_t* sums,
                 uint64_t options) override {
    // NOLINTNEXTLINE(bugprone-parent-virtual-call): that one calls Read(), and adds the CRCs
    if (is_local()) return XrdOssDF::pgRead(buffer, offset, size, sums, options);
    return read(buffer, offset, size,
                [&] { return wrapDF.pgRead(buffer, offset, size, sums, options); });
  }
  ssize_t ReadV(XrdOucIOVec* parts, int count) override {
    const auto call = [&] { return wrapDF.ReadV(parts, count); };
    const std::vector<ReadSegment> segments = segments_of(parts, count);
    if (segments.empty()) return call();
    const ssize_t result = read(segments, std::cref(call));
    // One segment alone may come up short, which a vector read must not.
    return result >= 0 && count == 1 && result != parts->size ? call() : result;
  }
  /// A hint, which the storage would hand to the kernel's read-ahead.
  ssize_t Read(off_t offset, size_t size) override {
    return is_local() ? 0 : wrapDF.Read(offset, size);
  }
#if XrdMajorVNUM(XrdVNUMBER) >= 6
  ssize_t Read(XrdOucRangeList& ranges) override { return is_local() ? 0 : wrapDF.Read(ranges); }
#endif

  ssize_t Write(const void* buffer, off_t offset, size_t size) override {
    return write(offset, size, [&] {
      return is_local() && is_valid(offset, size)
                 ? write_by_blocks({static_cast<const char*>(buffer), size}, offset)
                 : wrapDF.Write(buffer, offset, size);
    });
  }
  ssize_t pgWrite(void* buffer, off_t offset, size_t size, uint32_t* sums,
                  uint64_t options) override {
    // NOLINTNEXTLINE(bugprone-parent-virtual-call): that one checks the CRCs, and calls Write()
    if (is_local()) return XrdOssDF::pgWrite(buffer, offset, size, sums, options);
    return write(offset, size, [&] { return wrapDF.pgWrite(buffer, offset, size, sums, options); });
  }
  ssize_t WriteV(XrdOucIOVec* parts, int count) override {
    const auto call = [&] { return wrapDF.WriteV(parts, count); };
    const std::vector<ReadSegment> segments = segments_of(parts, count);
    return segments.empty()
               ? call()
               : file_->write(std::vector<ByteRange>(segments.begin(), segments.end()), call);
  }
  int Fsync() override {
    return file_ != nullptr ? static_cast<int>(file_->sync([&] { return wrapDF.Fsync(); }))
                            : wrapDF.Fsync();
  }
  int Ftruncate(unsigned long long size) override { return after_change(wrapDF.Ftruncate(size)); }
#if XrdMajorVNUM(XrdVNUMBER) >= 6
  int Clone(XrdOssDF& source) override { return after_change(wrapDF.Clone(source)); }
  int Clone(const std::vector<XrdOucCloneSeg>& parts) override {
    return after_change(wrapDF.Clone(parts));
  }
#endif

  // The asynchronous forms end before they return, as they do on XRootD's own storage.
  int Read(XrdSfsAio* aio) override {
    aio->Result = Read(const_cast<void*>(aio->sfsAio.aio_buf), aio->sfsAio.aio_offset,
                       aio->sfsAio.aio_nbytes);
    aio->doneRead();
    return 0;
  }
  int Write(XrdSfsAio* aio) override {
    aio->Result = Write(const_cast<void*>(aio->sfsAio.aio_buf), aio->sfsAio.aio_offset,
                        aio->sfsAio.aio_nbytes);
    aio->doneWrite();
    return 0;
  }
  int Fsync(XrdSfsAio* aio) override {
    aio->Result = Fsync();
    aio->doneWrite();
    return 0;
  }
  // NOLINTBEGIN(bugprone-parent-virtual-call): those call the synchronous forms above
  int pgRead(XrdSfsAio* aio, uint64_t options) override { return XrdOssDF::pgRead(aio, options); }
  int pgWrite(XrdSfsAio* aio, uint64_t options) override { return XrdOssDF::pgWrite(aio, options); }
  // NOLINTEND(bugprone-parent-virtual-call)

  /// A mapping would be read past the scheduler.
  off_t getMmap(void** address) override {
    *address = nullptr;
    return 0;
  }

 private:
  [[nodiscard]] bool is_local() const {
    return file_ != nullptr && file_->reads_ahead() && !is_transformed_;
  }

  // By reference, so that no Call allocates.
  ssize_t read(void* buffer, off_t offset, size_t size, const std::invocable auto& call) {
    if (file_ == nullptr || !is_valid(offset, size)) return call();
    const ReadSegment segment{byte_range(offset, size), static_cast<char*>(buffer)};
    return read({&segment, 1}, std::cref(call));
  }

  // Storage may change data, as by decrypting it, without saying so. So a file's descriptor is
  // trusted only once it has given the same bytes as the storage.
  ssize_t read(std::span<const ReadSegment> segments, const BlockingFile::Call& call) {
    if (is_local()) {
      const ssize_t result = file_->read(segments, call);
      if (is_compared_ || result < 0) return result;
      const auto sample = std::ranges::max(segments, {}, &ReadSegment::length);
      if (is_as_stored(sample, static_cast<std::size_t>(result))) {
        if (result >= kLeastSample && sample.length >= kLeastSample) is_compared_ = true;
        return result;
      }
      is_transformed_ = true;
    }
    return file_->BlockingFile::read(segments, call);
  }

  // These bytes have just been read, so they come from the page cache.
  bool is_as_stored(const ReadSegment& segment, std::size_t filled) {
    std::array<char, 4096> stored{};
    const std::size_t wanted = std::min<std::size_t>(segment.length, stored.size());
    const std::size_t size = std::min(wanted, filled);
    const ssize_t got = wrapDF.Read(stored.data(), static_cast<off_t>(segment.offset), wanted);
    return std::cmp_equal(got, size) && std::memcmp(stored.data(), segment.into, size) == 0;
  }

  ssize_t write(off_t offset, size_t size, const BlockingFile::Call& call) {
    if (file_ == nullptr || !is_valid(offset, size)) return call();
    const ByteRange range = byte_range(offset, size);
    return file_->write({&range, 1}, call);
  }

  // A longer write makes folios that span two blocks. The kernel writes those back whole, so one
  // block would take the time of two and the other none, and the device would be learned wrong.
  ssize_t write_by_blocks(std::string_view bytes, off_t offset) {
    std::size_t done = 0;
    do {
      const off_t at = offset + static_cast<off_t>(done);
      const std::string_view block =
          bytes.substr(done, kMaxDeviceWrite - static_cast<std::size_t>(at) % kMaxDeviceWrite);
      const ssize_t written = wrapDF.Write(block.data(), at, block.size());
      if (written < 0) return written;
      done += static_cast<std::size_t>(written);
      if (std::cmp_less(written, block.size())) break;
    } while (done < bytes.size());
    return static_cast<ssize_t>(done);
  }

  // None if the call is left to the storage.
  [[nodiscard]] std::vector<ReadSegment> segments_of(const XrdOucIOVec* parts, int count) const {
    std::vector<ReadSegment> segments;
    for (const XrdOucIOVec& each : std::span(parts, static_cast<std::size_t>(std::max(count, 0)))) {
      const auto size = static_cast<std::size_t>(each.size);
      if (file_ == nullptr || !is_valid(each.offset, size)) return {};
      segments.push_back({byte_range(each.offset, size), each.data});
    }
    return segments;
  }

  int after_change(int result) {
    if (file_ != nullptr) file_->note_change();
    return result;
  }

  void detach() {
    file_ = nullptr;
    permit_.reset();
    if (written_path_) separator_.remove_writer(*written_path_);
    written_path_.reset();
  }

  std::unique_ptr<XrdOssDF> beneath_;
  const char* trace_id_;  // XRootD keeps it for as long as the open takes
  BlockingIo& io_;
  ReaderSeparator& separator_;
  bool is_plain_;
  std::optional<std::string> written_path_;
  BlockingIo::PermitPtr permit_;
  BlockingFile* file_ = nullptr;
  std::atomic<bool> is_compared_ = false;
  std::atomic<bool> is_transformed_ = false;
};

class OssStorage final : public XrdOssWrapper {
 public:
  OssStorage(XrdOss& beneath, BlockingIo& io) : XrdOssWrapper(beneath), io_(io) {}

  /// Sendfile would read past the scheduler. Without it, XRootD would use asynchronous reads for
  /// HTTP clients too if it is told to force them, and those fail.
  uint64_t Features() override { return wrapPI.Features() | XRDOSS_HASNOSF | XRDOSS_HASNAIO; }

  XrdOssDF* newFile(const char* trace_id) override {
    std::unique_ptr<XrdOssDF> beneath(wrapPI.newFile(trace_id));
    if (!beneath) return nullptr;
    // With any of these, the storage does more to a read than its descriptor would.
    const bool is_plain =
        (wrapPI.Features() & (XRDOSS_HASNOSF | XRDOSS_HASPGRW | XRDOSS_HASFSCS | XRDOSS_HASPRXY)) ==
        0;
    return new OssFile(std::move(beneath), trace_id, io_, separator_, is_plain);
  }

  // An open that will be refused must not make or empty the file first. XRootD 5.5's wrapper would
  // also drop the options.
  int Create(const char* trace_id, const char* path, mode_t mode, XrdOucEnv& env,
             int options) override {
    // XRootD removes the old file if a persist-on-close open fails or is told to wait.
    if (const auto permit = io_.admit(describe_open(trace_id, path, env), true);
        !permit && !replaces_file(path, env, options)) {
      return refusal_for(permit.error());
    }
    const int result = wrapPI.Create(trace_id, path, mode, env, options);
    // A proxy leaves the creation to the open.
    if (result == 0 || result == -ENOTSUP) separator_.note_creation(path);
    return result;
  }

  int Truncate(const char* path, unsigned long long size, XrdOucEnv* env) override {
    const int result = wrapPI.Truncate(path, size, env);
    if (struct stat about{}; result == 0 && wrapPI.Stat(path, &about, XRDOSS_resonly, env) == 0) {
      io_.note_change(io::File::object_of(about.st_dev, about.st_ino));
    }
    return result;
  }

 private:
  // The flags of the open are above the lowest byte of the options.
  bool replaces_file(const char* path, XrdOucEnv& env, int options) {
    struct stat about{};
    return (options & (O_TRUNC << 8)) != 0 && wrapPI.Stat(path, &about, XRDOSS_resonly, &env) == 0;
  }

  BlockingIo& io_;
  ReaderSeparator separator_{wrapPI};
};

}  // namespace

XrdOss* wrap_storage(XrdOss& beneath, BlockingIo& io) { return new OssStorage(beneath, io); }

}  // namespace nrs::server
