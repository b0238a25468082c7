#pragma once

#include "client/xrdcl/auto_refresh_file.hpp"
#include "client/xrdcl/stock_file.hpp"

namespace nrs::xrdcl {

/// Reads through the multi-source client. A file that is opened for writing, or on a server that
/// will not let that client in, is left to the stock one.
class MultiSourceFile final : public StockFile {
 public:
  explicit MultiSourceFile(std::shared_ptr<PluginState> plugin) : plugin_(std::move(plugin)) {}
  MultiSourceFile(const MultiSourceFile&) = delete;
  MultiSourceFile& operator=(const MultiSourceFile&) = delete;
  ~MultiSourceFile() override;

  Status Open(const std::string& url, XrdCl::OpenFlags::Flags flags, XrdCl::Access::Mode mode,
              Handler* handler, Seconds timeout) override;
  Status Close(Handler* handler, Seconds timeout) override;
  Status Stat(bool force, Handler* handler, Seconds timeout) override;
  Status Read(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
              Seconds timeout) override;
  Status PgRead(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
                Seconds timeout) override;
  Status VectorRead(const XrdCl::ChunkList& chunks, void* buffer, Handler* handler,
                    Seconds timeout) override;
  Status Sync(Handler* handler, Seconds timeout) override;
  Status Fcntl(const XrdCl::Buffer& argument, Handler* handler, Seconds timeout) override;
  Status Visa(Handler* handler, Seconds timeout) override;
  [[nodiscard]] bool IsOpen() const override;
  bool GetProperty(const std::string& name, std::string& value) const override;

 private:
  /// An open may end after the program has dropped its file.
  struct State {
    std::mutex mutex;
    MultiSourceFile* owner = nullptr;
    std::shared_ptr<AutoRefreshFile> opened;
  };

  /// A forked child opens the file again.
  [[nodiscard]] std::shared_ptr<AutoRefreshFile> opened() const;
  /// For a request that only the stock client supports. It opens the file once more for that.
  static Status call_stock_client(const AutoRefreshFile& open, Handler* handler, Seconds timeout,
                                  const std::function<Status(XrdCl::File&, XrdCl::Buffer*&)>& call);

  std::shared_ptr<PluginState> plugin_;
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

}  // namespace nrs::xrdcl
