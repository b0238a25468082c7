#pragma once

#include <boost/beast/http/basic_parser.hpp>

namespace nrs::http {

/// Beast's parser of requests, with every event ignored until it is overridden.
class RequestParser : public boost::beast::http::basic_parser<true> {
 protected:
  using Text = boost::beast::string_view;
  using Code = boost::beast::error_code;

  void on_request_impl(boost::beast::http::verb /*verb*/, Text /*method*/, Text /*target*/,
                       int /*version*/, Code& /*error*/) override {}
  void on_response_impl(int /*status*/, Text /*reason*/, int /*version*/,
                        Code& /*error*/) override {}
  void on_field_impl(boost::beast::http::field /*name*/, Text /*spelling*/, Text /*value*/,
                     Code& /*error*/) override {}
  void on_header_impl(Code& /*error*/) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>& /*size*/, Code& /*error*/) override {
  }
  std::size_t on_body_impl(Text /*body*/, Code& /*error*/) override { return 0; }
  void on_chunk_header_impl(std::uint64_t /*size*/, Text /*extensions*/, Code& /*error*/) override {
  }
  std::size_t on_chunk_body_impl(std::uint64_t /*left*/, Text /*body*/, Code& /*error*/) override {
    return 0;
  }
  void on_finish_impl(Code& /*error*/) override {}
};

}  // namespace nrs::http
