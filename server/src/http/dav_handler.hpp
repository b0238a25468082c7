#pragma once

#include "server/src/files/whole_upload.hpp"
#include "server/src/http/exchange.hpp"

namespace nrs::server {

/// Answers one WebDAV request to a file server. It lives as long as that takes.
class DavHandler {
 public:
  DavHandler(HttpExchange& exchange, FileSession& files, Caller caller, const RequestTarget& target)
      : exchange_(exchange),
        request_(exchange.request()),
        files_(files),
        service_(files.service()),
        caller_(std::move(caller)),
        target_(target) {}

  io::Task<Result<>> put();
  /// `answer` sends the response for a success.
  io::Task<Result<>> remove(const std::function<void()>& answer);
  io::Task<Result<>> make_collection();
  /// MOVE, or COPY within this server.
  io::Task<Result<>> move_or_copy();
  /// PROPFIND and PROPPATCH.
  io::Task<Result<>> properties();
  /// GET and HEAD of a directory.
  io::Task<Result<>> index();

 private:
  /// Answers 412 if a condition fails for the target, which is as `stat` says.
  Result<bool> meets_conditions(const Result<FileStat>& stat);
  io::Task<Result<>> receive(WholeUpload& upload);
  io::Task<Result<>> make_way(const FileStat& source, const RequestTarget& to,
                              const FileStat& in_the_way);
  io::Task<Result<>> check_source(const FileStat& source, const RequestTarget& to);
  io::Task<Result<>> transfer(const FileStat& source, const RequestTarget& to, bool may_replace);

  HttpExchange& exchange_;
  const http::Request& request_;
  FileSession& files_;
  FileService& service_;
  Caller caller_;
  const RequestTarget& target_;
};

}  // namespace nrs::server
