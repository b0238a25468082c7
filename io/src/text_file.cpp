#include "io/src/text_file.hpp"

#include <iconv.h>

#include <cstdio>
#include <memory>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

Result<std::string> read_bytes(const std::string& path, std::size_t most) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) return fail_errno(path);
  std::string bytes;
  std::string block(64 << 10, '\0');
  while (std::feof(file.get()) == 0) {
    bytes.append(block, 0, std::fread(block.data(), 1, block.size(), file.get()));
    if (std::ferror(file.get()) != 0) return fail_errno(path);
    if (bytes.size() > most) {
      return fail(std::errc::file_too_large, "{}: over {} MiB", path, most >> 20U);
    }
  }
  return bytes;
}

Result<std::string> from_utf16(std::string bytes, const std::string& path) {
  iconv_t converter = iconv_open("UTF-8", "UTF-16");
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return fail_errno(path + ": UTF-16");
  std::string text(bytes.size() * 2, '\0');
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left > 0) return fail(std::errc::illegal_byte_sequence, "{}: not valid UTF-16", path);
  text.resize(text.size() - out_left);
  return text;
}

}  // namespace

Result<std::string> read_text_file(const std::string& path, std::size_t most) {
  auto text = read_bytes(path, most);
  if (text && (text->starts_with("\xff\xfe") || text->starts_with("\xfe\xff"))) {
    text = from_utf16(std::move(*text), path);
  }
  if (!text) return text;
  if (text->find('\0') != std::string::npos) {
    return fail(std::errc::illegal_byte_sequence, "{}: not a text file; save it as UTF-8", path);
  }

  constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";
  std::string plain;
  char previous = 0;
  for (const char c : text->substr(text->starts_with(kUtf8Mark) ? kUtf8Mark.size() : 0)) {
    if (c != '\n' || previous != '\r') plain += c == '\r' ? '\n' : c;
    previous = c;
  }
  return plain;
}

}  // namespace nrs::io
