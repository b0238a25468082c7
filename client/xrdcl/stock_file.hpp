#pragma once

#include <ctime>
#include <type_traits>

#include <XrdCl/XrdClFile.hh>
#include <XrdCl/XrdClPlugInInterface.hh>
#include <XrdVersion.hh>

namespace nrs::xrdcl {

/// The type of a timeout in XRootD's calls.
using Seconds = std::conditional_t<XrdMajorVNUM(XrdVNUMBER) >= 6, std::time_t, std::uint16_t>;

/// A plug-in that leaves everything to the stock client.
class StockFile : public XrdCl::FilePlugIn {
 public:
  using Status = XrdCl::XRootDStatus;
  using Handler = XrdCl::ResponseHandler;

  Status Open(const std::string& url, XrdCl::OpenFlags::Flags flags, XrdCl::Access::Mode mode,
              Handler* handler, Seconds timeout) override {
    return stock_.Open(url, flags, mode, handler, timeout);
  }
  Status Close(Handler* handler, Seconds timeout) override {
    return stock_.Close(handler, timeout);
  }
  Status Stat(bool force, Handler* handler, Seconds timeout) override {
    return stock_.Stat(force, handler, timeout);
  }
  Status Read(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
              Seconds timeout) override {
    return stock_.Read(offset, size, buffer, handler, timeout);
  }
  Status PgRead(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
                Seconds timeout) override {
    return stock_.PgRead(offset, size, buffer, handler, timeout);
  }
  Status VectorRead(const XrdCl::ChunkList& chunks, void* buffer, Handler* handler,
                    Seconds timeout) override {
    return stock_.VectorRead(chunks, buffer, handler, timeout);
  }
  Status Write(uint64_t offset, uint32_t size, const void* buffer, Handler* handler,
               Seconds timeout) override {
    return stock_.Write(offset, size, buffer, handler, timeout);
  }
  Status Write(uint64_t offset, XrdCl::Buffer&& buffer, Handler* handler,
               Seconds timeout) override {
    return stock_.Write(offset, std::move(buffer), handler, timeout);
  }
  Status Write(uint64_t offset, uint32_t size, XrdCl::Optional<uint64_t> from, int fd,
               Handler* handler, Seconds timeout) override {
    return stock_.Write(offset, size, from, fd, handler, timeout);
  }
  Status PgWrite(uint64_t offset, uint32_t size, const void* buffer, std::vector<uint32_t>& sums,
                 Handler* handler, Seconds timeout) override {
    return stock_.PgWrite(offset, size, buffer, sums, handler, timeout);
  }
  Status VectorWrite(const XrdCl::ChunkList& chunks, Handler* handler, Seconds timeout) override {
    return stock_.VectorWrite(chunks, handler, timeout);
  }
  Status WriteV(uint64_t offset, const iovec* parts, int count, Handler* handler,
                Seconds timeout) override {
    return stock_.WriteV(offset, parts, count, handler, timeout);
  }
  Status Sync(Handler* handler, Seconds timeout) override { return stock_.Sync(handler, timeout); }
  Status Truncate(uint64_t size, Handler* handler, Seconds timeout) override {
    return stock_.Truncate(size, handler, timeout);
  }
  Status Fcntl(const XrdCl::Buffer& argument, Handler* handler, Seconds timeout) override {
    return stock_.Fcntl(argument, handler, timeout);
  }
  Status Visa(Handler* handler, Seconds timeout) override { return stock_.Visa(handler, timeout); }
  [[nodiscard]] bool IsOpen() const override { return stock_.IsOpen(); }
  bool SetProperty(const std::string& name, const std::string& value) override {
    return stock_.SetProperty(name, value);
  }
  bool GetProperty(const std::string& name, std::string& value) const override {
    return stock_.GetProperty(name, value);
  }

 private:
  XrdCl::File stock_{/*enablePlugIns=*/false};
};

}  // namespace nrs::xrdcl
