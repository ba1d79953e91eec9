#pragma once

#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

namespace google::protobuf {
class Message;
}  // namespace google::protobuf

namespace nearfs::cli {

// A line on standard output. A failure to write is noticed when the command ends.
void Print(std::string_view line);

// A line on standard error that is no failure.
void Remark(std::string_view line);

// Rows in columns as wide as they need.
void PrintTable(const std::vector<std::vector<std::string>>& rows);

enum class Layout : bool { kIndented, kOneLine };

// One object with every field of the messages, under its name in the .proto file. Unlike
// Protobuf's own mapping, 64-bit numbers are numbers and bytes are Printable text.
std::string ToJson(std::initializer_list<const google::protobuf::Message*> messages,
                   Layout layout = Layout::kIndented);

}  // namespace nearfs::cli
