#include "ssd/line_reader.h"

#include <utility>

#include <fmt/format.h>

#include "nearfs/base/text.h"

namespace nearfs::ssd {

Result<LineReader> LineReader::Open(const std::string& path) {
  LineReader reader;
  reader.name_ = Printable(path);
  reader.file_.reset(std::fopen(path.c_str(), "re"));
  if (reader.file_ == nullptr) return FailErrno("cannot open " + reader.name_);
  reader.DetectEncoding();
  return reader;
}

Result<std::optional<std::string_view>> LineReader::Next() {
  line_.clear();
  ++number_;
  int character = NextCharacter();
  if (after_return_ && character == '\n') character = NextCharacter();
  for (; character != EOF && character != '\n' && character != '\r'; character = NextCharacter()) {
    if (line_.size() == kMaxLineBytes) {
      return Refuse(fmt::format("longer than {} bytes; is this a text file?", kMaxLineBytes));
    }
    line_ += static_cast<char>(character);
  }
  after_return_ = character == '\r';
  if (character == EOF && std::ferror(file_.get()) != 0) return FailErrno("cannot read " + name_);
  if (character == EOF && line_.empty()) return std::nullopt;
  // Not only on the first line: files get concatenated.
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  return std::string_view(line_).substr(line_.starts_with(kMark) ? kMark.size() : 0);
}

std::unexpected<Error> LineReader::RefuseAt(uint64_t line, std::string_view cause) const {
  return Fail(EINVAL, fmt::format("{}, line {}: {}", name_, line, cause));
}

// No UTF-8 text has either byte of UTF-16's mark, so the first decides.
void LineReader::DetectEncoding() {
  const int first = std::getc(file_.get());
  if (first == 0xff || first == 0xfe) {
    encoding_ = first == 0xff ? Encoding::kUtf16Little : Encoding::kUtf16Big;
    std::getc(file_.get());
  } else {
    std::ungetc(first, file_.get());
  }
}

// Of UTF-16, what is not ASCII is spelled out in hexadecimal. It can only be in a name or a
// comment, and names need only stay distinct.
int LineReader::NextCharacter() {
  int low = getc_unlocked(file_.get());
  if (encoding_ == Encoding::kUtf8) return low;
  int high = getc_unlocked(file_.get());
  if (high == EOF) return EOF;
  if (encoding_ == Encoding::kUtf16Big) std::swap(low, high);
  if (high == 0 && low < 0x80) return low;
  if (line_.size() + 8 < kMaxLineBytes) line_ += fmt::format("<{:02x}{:02x}", high, low);
  return '>';
}

}  // namespace nearfs::ssd
