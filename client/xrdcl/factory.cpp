// What the stock client loads.

#include <XrdVersion.hh>

#include "client/src/connection/url.hpp"
#include "client/xrdcl/multi_source_file.hpp"

namespace nrs::xrdcl {
namespace {

/// Where it gives nothing, the stock client carries on by itself.
class Factory final : public XrdCl::PlugInFactory {
 public:
  explicit Factory(const std::map<std::string, std::string>& config)
      : plugin_(std::make_shared<PluginState>(config)) {}

  XrdCl::FilePlugIn* CreateFile(const std::string& url) override {
    const bool is_ours = client::Url::has_our_scheme(url) && !XrdCl::URL(url).IsMetalink();
    return is_ours ? new MultiSourceFile(plugin_) : nullptr;
  }

  XrdCl::FileSystemPlugIn* CreateFileSystem(const std::string& /*url*/) override { return nullptr; }

 private:
  std::shared_ptr<PluginState> plugin_;
};

}  // namespace
}  // namespace nrs::xrdcl

XrdVERSIONINFO(XrdClGetPlugIn, nrs)

    // NOLINTNEXTLINE(readability-identifier-naming): XRootD looks for this name
    extern "C" void* XrdClGetPlugIn(const void* config) {
  using Config = std::map<std::string, std::string>;
  XrdCl::PlugInFactory* factory =
      new nrs::xrdcl::Factory(config != nullptr ? *static_cast<const Config*>(config) : Config());
  return factory;
}
