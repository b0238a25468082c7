#pragma once

#include <memory>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::http {

/// Serves a few generated pages to anybody, on a port and a thread of its own. It needs no event
/// loop and no TLS.
class StatusServer {
 public:
  struct Page {
    int status = 200;
    std::string_view content_type = "text/plain; charset=utf-8";
    std::string body{};
  };

  /// It is called on the server's own thread alone, and may block that briefly.
  class Content {
   public:
    virtual ~Content() = default;
    virtual Page get(const std::string& path) = 0;
    virtual void each_second() = 0;
  };

  static Result<std::unique_ptr<StatusServer>> start(std::string_view address,
                                                     std::unique_ptr<Content> content);
  virtual ~StatusServer() = default;

  [[nodiscard]] virtual const std::string& address() const = 0;
};

}  // namespace nrs::http
