"""What a DICOM file carries beside its pixels, sorted into what a derived image inherits and what it does not."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pydicom.datadict import keyword_for_tag

from lipgraph.formats.dicom.attributes import values
from lipgraph.io.metadata import Attachment

KEY, OVERLAYS = "dicom", "dicom overlays"

REQUIRED = """PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime ReferringPhysicianName StudyID
    AccessionNumber PatientOrientation""".split()  # noqa: SIM905
"""A derived image has these even if they are empty."""
INHERITED = frozenset(
    """StudyInstanceUID StudyDescription IssuerOfAccessionNumberSequence ReferencedStudySequence ProcedureCodeSequence
    ReferringPhysicianIdentificationSequence PhysiciansOfRecord NameOfPhysiciansReadingStudy ConsultingPhysicianName
    ReasonForPerformedProcedureCodeSequence RequestingService AdmittingDiagnosesDescription AdmissionID
    AdmittingDiagnosesCodeSequence ReferencedPatientSequence TimezoneOffsetFromUTC InstitutionName InstitutionAddress
    InstitutionalDepartmentName BodyPartExamined AnatomicRegionSequence Laterality ImageLaterality PatientPosition
    ProtocolName PerformingPhysicianName OperatorsName RequestAttributesSequence PerformedProcedureStepID
    PerformedProcedureStepStartDate PerformedProcedureStepStartTime PerformedProcedureStepDescription
    AcquisitionNumber AcquisitionDate AcquisitionTime AcquisitionDateTime ImageComments
    BurnedInAnnotation RecognizableVisualFeatures LossyImageCompression LossyImageCompressionRatio
    LossyImageCompressionMethod""".split()  # noqa: SIM905
)
"""With the groups on the patient and on clinical trials."""
_PATIENT_GROUPS = (0x0010, 0x0012)
_PRIVATE = Attachment("private attributes")
_RESTATED = frozenset(
    """SpecificCharacterSet ImageType InstanceCreationDate InstanceCreationTime InstanceCreatorUID SOPClassUID
    SOPInstanceUID SeriesDate SeriesTime ContentDate ContentTime Modality ConversionType Manufacturer SeriesDescription
    DerivationDescription SourceImageSequence SecondaryCaptureDeviceManufacturer SeriesInstanceUID SeriesNumber
    SecondaryCaptureDeviceSoftwareVersions InstanceNumber ImagePositionPatient ImageOrientationPatient SliceLocation
    FrameOfReferenceUID PositionReferenceIndicator SliceThickness SpacingBetweenSlices PixelSpacing ImagerPixelSpacing
    NominalScannedPixelSpacing PixelAspectRatio SamplesPerPixel PhotometricInterpretation PlanarConfiguration
    NumberOfFrames FrameIncrementPointer FrameTime PageNumberVector Rows Columns BitsAllocated BitsStored HighBit
    PixelRepresentation SmallestImagePixelValue LargestImagePixelValue PixelPaddingValue PixelPaddingRangeLimit
    FloatPixelPaddingValue FloatPixelPaddingRangeLimit DoubleFloatPixelPaddingValue DoubleFloatPixelPaddingRangeLimit
    RescaleIntercept RescaleSlope RescaleType ModalityLUTSequence PresentationLUTShape ICCProfile ExtendedOffsetTable
    ExtendedOffsetTableLengths SharedFunctionalGroupsSequence DimensionOrganizationSequence DimensionIndexSequence
    DataSetTrailingPadding""".split()  # noqa: SIM905
)
"""They describe the file, its geometry or the coding of its pixels, and an output has its own."""
_NAMES = {
    "IconImage": "icon",
    "Shutter": "display shutter",
    "RealWorldValue": "real-world value mapping",
    "UltrasoundRegions": "ultrasound calibration",
    "Specimen": "specimen description",
    "PresentationLUT": "presentation LUT",
    "DigitalSignatures": "digital signatures",
    "Waveform": "waveforms",
    "EncryptedAttributes": "encrypted attributes",
}
"""By a part of the keyword."""


class Origin(NamedTuple):
    """Where an image came from. Only a DICOM writer looks into these files, so no other output names the patient."""

    planes: tuple[tuple[Path, int], ...]
    """The file and the frame of each plane."""
    is_series: bool = False


def is_inherited(tag: int) -> bool:
    keyword = keyword_for_tag(tag)
    return bool(keyword) and (tag >> 16 in _PATIENT_GROUPS or keyword in INHERITED or keyword in REQUIRED)


def is_overlay(tag: int) -> bool:
    return tag >> 24 == 0x60 and not tag >> 16 & 1


def attachments(dataset: Any, later: Iterable[int]) -> list[Attachment]:
    """Each once, in the order of the file. The `later` tags follow the pixels, where the data set stops."""
    found = [_attachment(dataset, tag) for tag in (*list(dataset.keys()), *later)]
    return list(dict.fromkeys(filter(None, found)))


def with_origin(found: Iterable[Attachment], origin: Origin) -> tuple[Attachment, ...]:
    patient = Attachment("patient and study data", KEY, origin)
    return patient, *(each for each in dict.fromkeys(found) if each.name != patient.name)


def _attachment(dataset: Any, tag: int) -> Attachment | None:
    if tag >> 16 & 1:
        return _PRIVATE
    keyword = keyword_for_tag(tag)
    if not tag & 0xFFFF or keyword in _RESTATED or is_inherited(tag):
        return None
    if is_overlay(tag):
        # An overlay may instead lie in the spare bits of the pixels.
        return Attachment("overlays", OVERLAYS if tag & 0xFFFF0000 | 0x3000 in dataset else "")
    if tag >> 24 == 0x50:
        return Attachment("curves")
    if keyword.startswith(("Window", "VOILUT")):
        return Attachment("display window", "dicom window")
    if "PaletteColor" in keyword:
        is_applied = values(dataset, "PhotometricInterpretation") == ["PALETTE COLOR"]
        return None if is_applied else Attachment("supplemental palette")
    return Attachment(next((name for part, name in _NAMES.items() if part in keyword), "acquisition details"))
