#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "nearfs/base/result.h"

namespace nearfs::ssd {

// Reads a text file or a pipe as any editor may have saved it: in UTF-8 or, after a byte-order
// mark, UTF-16, with lines that end in LF, CRLF or CR.
class LineReader {
 public:
  static constexpr size_t kMaxLineBytes = 8192;

  static Result<LineReader> Open(const std::string& path);

  // The next line without its ending, valid until the next call; nothing at the end of the file.
  Result<std::optional<std::string_view>> Next();

  // EINVAL, as "PATH, line N: cause".
  std::unexpected<Error> Refuse(std::string_view cause) const { return RefuseAt(number_, cause); }
  std::unexpected<Error> RefuseAt(uint64_t line, std::string_view cause) const;
  // Printable.
  const std::string& name() const { return name_; }

 private:
  enum class Encoding { kUtf8, kUtf16Little, kUtf16Big };
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  void DetectEncoding();
  int NextCharacter();

  std::unique_ptr<std::FILE, Closer> file_;
  std::string name_;
  Encoding encoding_ = Encoding::kUtf8;
  std::string line_;
  uint64_t number_ = 0;
  bool after_return_ = false;
};

}  // namespace nearfs::ssd
