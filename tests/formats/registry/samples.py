"""Schemas for the tests. The Protobuf ones are given twice: as descriptors, which write the records, and as text."""

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2

PLACE = """
name: "common/place.proto" package: "common" syntax: "proto3"
message_type { name: "Place" field { name: "name" number: 1 type: TYPE_STRING } }
"""
PLANT = """
name: "plant.proto" package: "plant" syntax: "proto3"
dependency: ["common/place.proto", "google/protobuf/wrappers.proto", "google/protobuf/timestamp.proto",
             "confluent/type/decimal.proto", "google/type/date.proto"]
message_type {
  name: "Plain"
  field { name: "value" number: 1 type: TYPE_DOUBLE }
}
message_type {
  name: "Rich"
  field { name: "value" number: 1 type: TYPE_DOUBLE oneof_index: 1 proto3_optional: true }
  field { name: "place" number: 2 type_name: ".common.Place" }
  field { name: "wrapped" number: 3 type_name: ".google.protobuf.DoubleValue" }
  field { name: "at" number: 4 type_name: ".google.protobuf.Timestamp" }
  field { name: "price" number: 5 type_name: ".confluent.type.Decimal" }
  field { name: "day" number: 6 type_name: ".google.type.Date" }
  field { name: "mode" number: 7 type_name: ".plant.Rich.Mode" }
  field { name: "gauges" number: 8 label: LABEL_REPEATED type_name: ".plant.Rich.GaugesEntry" }
  field { name: "heat" number: 9 type: TYPE_FLOAT oneof_index: 0 }
  field { name: "flow" number: 10 type: TYPE_FLOAT oneof_index: 0 }
  oneof_decl { name: "measure" }
  oneof_decl { name: "_value" }
  enum_type { name: "Mode" value { name: "IDLE" number: 0 } value { name: "BUSY" number: 1 } }
  nested_type {
    name: "GaugesEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_DOUBLE }
  }
  nested_type {
    name: "Many"
    field { name: "value" number: 1 label: LABEL_REPEATED type: TYPE_DOUBLE }
    field { name: "covariate" number: 2 label: LABEL_REPEATED type: TYPE_STRING }
  }
}
"""
DECIMAL = """
name: "confluent/type/decimal.proto" package: "confluent.type" syntax: "proto3"
message_type {
  name: "Decimal"
  field { name: "value" number: 1 type: TYPE_BYTES }
  field { name: "precision" number: 2 type: TYPE_UINT32 }
  field { name: "scale" number: 3 type: TYPE_INT32 }
}
"""
DATE = """
name: "google/type/date.proto" package: "google.type" syntax: "proto3"
message_type { name: "Date" field { name: "year" number: 1 type: TYPE_INT32 } }
"""
PLACE_TEXT = 'syntax = "proto3"; package common; message Place { string name = 1; }'
PLANT_TEXT = """
syntax = "proto3";
package plant;

import "common/place.proto";
import "google/protobuf/wrappers.proto";
import "google/protobuf/timestamp.proto";
import "confluent/type/decimal.proto";
import "google/type/date.proto";

option java_package = "org.example.plant";

message Plain { double value = 1 [deprecated = true]; }

/* What a plant reports. */
message Rich {
  optional double value = 1;  // unset if the sensor is down
  common.Place place = 2;
  google.protobuf.DoubleValue wrapped = 3;
  .google.protobuf.Timestamp at = 4;
  confluent.type.Decimal price = 5;
  google.type.Date day = 6;
  Mode mode = 7;
  map<string, double> gauges = 8;
  oneof measure {
    float heat = 9;
    float flow = 10;
  }
  reserved 11 to 15;
  enum Mode {
    IDLE = 0;
    BUSY = 1;
  }
  message Many {
    repeated double value = 1;
    repeated string covariate = 2;
  }
}
"""


def plant(name, **fields):
    pool = descriptor_pool.DescriptorPool()
    for module in (timestamp_pb2, wrappers_pb2):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in (PLACE, DECIMAL, DATE, PLANT):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(f"plant.{name}"))(**fields)


def avro_record(record_name, **fields):
    return {"type": "record", "name": record_name, "fields": [{"name": n, "type": kind} for n, kind in fields.items()]}
