#include "cli/text_file.h"

#include <fcntl.h>
#include <iconv.h>

#include "nearfs/base/range.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::cli {
namespace {

constexpr size_t kMaxTextBytes = 64 * kKiB;

Result<std::string> ReadSmallFile(const Path& path) {
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.valid()) return Fail(errno);
  std::string bytes(kMaxTextBytes + 1, '\0');
  for (size_t length = 0; length < bytes.size();) {
    const ssize_t got = read(file.get(), &bytes[length], bytes.size() - length);
    if (got < 0) return Fail(errno);
    if (got == 0) return bytes.substr(0, length);
    length += got;
  }
  return Fail(EFBIG, "it is larger than 64 KiB");
}

Result<std::string> FromUtf16(std::string bytes) {
  iconv_t converter = iconv_open("UTF-8", "UTF-16");
  if (reinterpret_cast<intptr_t>(converter) == -1) return Fail(ENOTSUP, "it is not UTF-8");
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left > 0) return Fail(EILSEQ, "it starts as UTF-16, but does not go on so");
  return text.substr(0, text.size() - out_left);
}

Result<std::string> DecodeText(std::string bytes) {
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    NEARFS_ASSIGN(bytes, FromUtf16(std::move(bytes)));
  }
  if (bytes.contains('\0')) return Fail(EILSEQ, "it is not text in UTF-8");
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  while (bytes.starts_with(kMark)) bytes.erase(0, kMark.size());
  return bytes;
}

}  // namespace

Result<std::string> ReadTextFile(const Path& path) {
  Result<std::string> text = ReadSmallFile(path);
  if (text) text = DecodeText(*std::move(text));
  if (!text) return Fail(text.error().Within("cannot read " + Show(path)));
  return text;
}

}  // namespace nearfs::cli
