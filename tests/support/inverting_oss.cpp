// A layer of XRootD's storage that inverts each byte that is read, and does not announce it.

#include <memory>
#include <span>

#include <XrdOss/XrdOssWrapper.hh>
#include <XrdVersion.hh>

namespace {

class InvertingFile final : public XrdOssWrapDF {
 public:
  explicit InvertingFile(XrdOssDF* beneath) : XrdOssWrapDF(*beneath), beneath_(beneath) {}

  using XrdOssWrapDF::Read;
  ssize_t Read(void* buffer, off_t offset, size_t size) override {
    const ssize_t got = wrapDF.Read(buffer, offset, size);
    if (got < 0) return got;
    for (std::byte& each : std::span(static_cast<std::byte*>(buffer), static_cast<size_t>(got))) {
      each = ~each;
    }
    return got;
  }
  ssize_t ReadV(XrdOucIOVec* parts, int count) override {
    return XrdOssDF::ReadV(parts, count);  // NOLINT(bugprone-parent-virtual-call): it calls Read()
  }

 private:
  std::unique_ptr<XrdOssDF> beneath_;
};

class InvertingStorage final : public XrdOssWrapper {
 public:
  using XrdOssWrapper::XrdOssWrapper;
  XrdOssDF* newFile(const char* trace_id) override {
    return new InvertingFile(wrapPI.newFile(trace_id));
  }
};

}  // namespace

// NOLINTBEGIN(readability-identifier-naming): XRootD looks for these names
extern "C" __attribute__((visibility("default"))) XrdOss* XrdOssAddStorageSystem2(
    XrdOss* beneath, XrdSysLogger* /*logger*/, const char* /*config*/, const char* /*parameters*/,
    XrdOucEnv* /*env*/) {
  return new InvertingStorage(*beneath);
}

XrdVERSIONINFO(XrdOssAddStorageSystem2, inverting);
// NOLINTEND(readability-identifier-naming)
