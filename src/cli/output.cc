#include "cli/output.h"

#include <algorithm>
#include <cstdio>

#include <google/protobuf/message.h>
#include <nlohmann/json.hpp>

#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

using Field = google::protobuf::FieldDescriptor;
using Json = nlohmann::ordered_json;
using google::protobuf::Message;

Json ObjectOf(const Message& message);

// `index` counts only if the field is repeated.
Json ValueOf(const Message& message, const Field* field, int index) {
  using google::protobuf::Reflection;
  const auto get = [&](auto single, auto repeated) {
    const Reflection* const reflection = message.GetReflection();
    return field->is_repeated() ? (reflection->*repeated)(message, field, index)
                                : (reflection->*single)(message, field);
  };
  switch (field->cpp_type()) {
    case Field::CPPTYPE_BOOL:
      return get(&Reflection::GetBool, &Reflection::GetRepeatedBool);
    case Field::CPPTYPE_INT32:
      return get(&Reflection::GetInt32, &Reflection::GetRepeatedInt32);
    case Field::CPPTYPE_INT64:
      return get(&Reflection::GetInt64, &Reflection::GetRepeatedInt64);
    case Field::CPPTYPE_UINT32:
      return get(&Reflection::GetUInt32, &Reflection::GetRepeatedUInt32);
    case Field::CPPTYPE_UINT64:
      return get(&Reflection::GetUInt64, &Reflection::GetRepeatedUInt64);
    case Field::CPPTYPE_FLOAT:
      return get(&Reflection::GetFloat, &Reflection::GetRepeatedFloat);
    case Field::CPPTYPE_DOUBLE:
      return get(&Reflection::GetDouble, &Reflection::GetRepeatedDouble);
    case Field::CPPTYPE_ENUM:
      return get(&Reflection::GetEnum, &Reflection::GetRepeatedEnum)->name();
    case Field::CPPTYPE_STRING:
      return Printable(get(&Reflection::GetString, &Reflection::GetRepeatedString));
    case Field::CPPTYPE_MESSAGE:
      break;
  }
  const Reflection* const reflection = message.GetReflection();
  return ObjectOf(field->is_repeated() ? reflection->GetRepeatedMessage(message, field, index)
                                       : reflection->GetMessage(message, field));
}

Json ObjectOf(const Message& message) {
  Json object = Json::object();
  for (int number = 0; number < message.GetDescriptor()->field_count(); ++number) {
    const Field* const field = message.GetDescriptor()->field(number);
    Json& value = object[field->name()];
    if (!field->is_repeated()) {
      value = ValueOf(message, field, 0);
      continue;
    }
    value = Json::array();
    for (int index = 0; index < message.GetReflection()->FieldSize(message, field); ++index) {
      value.push_back(ValueOf(message, field, index));
    }
  }
  return object;
}

}  // namespace

void Print(std::string_view line) { std::puts(std::string(line).c_str()); }

void Remark(std::string_view line) {
  std::fprintf(stderr, "nearfs: %s\n", std::string(line).c_str());
}

void PrintTable(const std::vector<std::vector<std::string>>& rows) {
  std::vector<size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  for (const auto& row : rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      line += row[i];
      if (i + 1 < row.size()) line.append(widths[i] - row[i].size() + 2, ' ');
    }
    Print(line);
  }
}

std::string ToJson(std::initializer_list<const Message*> messages, Layout layout) {
  Json object = Json::object();
  for (const Message* message : messages) object.update(ObjectOf(*message));
  return object.dump(layout == Layout::kIndented ? 2 : -1);
}

}  // namespace nearfs::cli
