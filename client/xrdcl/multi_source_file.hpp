#pragma once

#include "client/xrdcl/auto_refresh_file.hpp"
#include "client/xrdcl/stock_file.hpp"

namespace nrs::xrdcl {

/// Reads through the multi-source client. A file that is opened for writing, or on a server that
/// will not let that client in, is left to the stock one.
class File final : public StockFile {
 public:
  explicit File(std::shared_ptr<Shared> shared) : shared_(std::move(shared)) {}
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File() override;

  Status Open(const std::string& url, XrdCl::OpenFlags::Flags flags, XrdCl::Access::Mode mode,
              Handler* handler, uint16_t timeout) override;
  Status Close(Handler* handler, uint16_t timeout) override;
  Status Stat(bool force, Handler* handler, uint16_t timeout) override;
  Status Read(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
              uint16_t timeout) override;
  Status PgRead(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
                uint16_t timeout) override;
  Status VectorRead(const XrdCl::ChunkList& chunks, void* buffer, Handler* handler,
                    uint16_t timeout) override;
  Status Sync(Handler* handler, uint16_t timeout) override;
  Status Fcntl(const XrdCl::Buffer& argument, Handler* handler, uint16_t timeout) override;
  Status Visa(Handler* handler, uint16_t timeout) override;
  [[nodiscard]] bool IsOpen() const override;
  bool GetProperty(const std::string& name, std::string& value) const override;

 private:
  /// An open may end after the program has dropped its file.
  struct State {
    std::mutex mutex;
    File* owner = nullptr;
    std::shared_ptr<Opened> opened;
  };

  /// A forked child opens the file again.
  [[nodiscard]] std::shared_ptr<Opened> opened() const;
  /// For a question that only the stock client can put. It opens the file once more for that.
  static Status ask_through_stock(
      const Opened& open, Handler* handler, uint16_t timeout,
      const std::function<Status(XrdCl::File&, XrdCl::Buffer*&)>& question);

  std::shared_ptr<Shared> shared_;
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

}  // namespace nrs::xrdcl
