#pragma once

#include <unistd.h>

#include <fstream>
#include <string>
#include <string_view>

#include <gtest/gtest.h>

#include "nearfs/ssd/device.h"

namespace nearfs::ssd {

// A file that lasts as long as the object.
class TextFile {
 public:
  explicit TextFile(std::string_view contents) {
    close(mkstemp(path_.data()));
    std::ofstream(path_, std::ios::binary) << contents;
  }
  ~TextFile() { unlink(path_.c_str()); }
  TextFile(const TextFile&) = delete;
  TextFile& operator=(const TextFile&) = delete;

  const std::string& path() const { return path_; }

 private:
  std::string path_ = testing::TempDir() + "nearfs-ssd-XXXXXX";
};

// Its message, or that there was none.
std::string Complaint(const auto& result) { return result ? "no error" : result.error().Message(); }

inline double Microseconds(Duration time) {
  return std::chrono::duration<double, std::micro>(time).count();
}

}  // namespace nearfs::ssd
